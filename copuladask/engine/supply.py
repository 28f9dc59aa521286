"""Lets a caller start its cluster only once there is work for it. Nothing heavy is imported."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# It makes a client current, or else gives a runner to use in its place.
Supplier = Callable[[], Any]
supplier: ContextVar[Supplier | None] = ContextVar("supplier", default=None)


@contextmanager
def supplied_by(function: Supplier | None) -> Iterator[None]:
    token = supplier.set(function)
    try:
        yield
    finally:
        supplier.reset(token)
