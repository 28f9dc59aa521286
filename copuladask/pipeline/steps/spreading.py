"""Giving each worker whole responses, where the table is too small to be worth sharing out."""

import pickle
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from itertools import batched, islice

from copuladask.engine.cluster import current_runner
from copuladask.engine.on_demand import dask
from copuladask.engine.runner import Runner, Shared
from copuladask.methods.background.kinship import MOST_SAMPLES
from copuladask.study.prepared import PreparedStudy

# Each batch of responses ranks the table and finds its directions anew. With more values than
# this, or fewer responses for each thread, that costs more than it gains.
_MOST_VALUES, _FEWEST_EACH = 2**21, 8
# A batch is lost if the run is killed, and its rows of features are held in memory.
_LARGEST_BATCH, _MOST_ROWS = 50, 2**19
# What a response's analysis takes for each value of the table, and for each cell of its kinship.
_BYTES_PER_VALUE = 60
_MOST_SENT = 100e6


@dataclass
class Spread:
    """A study that has been sent to a cluster's workers."""

    runner: Runner
    study: Shared[bytes]
    batch: int

    @classmethod
    def of(cls, inputs: PreparedStudy, responses: int) -> Spread | None:
        """Send a study, if that suits so many responses of it."""
        runner, table = current_runner(), inputs.study.table
        n, p = table.shape
        needed = _BYTES_PER_VALUE * (n * p + min(n, MOST_SAMPLES) ** 2)
        is_suited = n * p <= _MOST_VALUES and responses >= _FEWEST_EACH * runner.threads
        if inputs.is_joint or not (runner.is_cluster and is_suited and runner.fits(needed)):
            return None
        if dask.is_dask_collection(table.values):
            table = replace(table, values=runner.compute([dask.delayed(table.values)], "")[0])
        # A copy keeps what was read from other files, which the workers may not see.
        sent = copy(inputs)
        sent.study, sent._latest, sent.pooled = replace(inputs.study, table=table), None, {}
        vars(sent).pop("outside", None)
        try:
            content = pickle.dumps(sent)
        except TypeError, AttributeError, pickle.PicklingError:
            # The options hold the user's own objects, such as an open file.
            return None
        if len(content) > _MOST_SENT:
            return None
        most = min(_LARGEST_BATCH, max(_MOST_ROWS // p, _FEWEST_EACH))
        turns = runner.threads * -(-responses // (most * runner.threads))
        return cls(runner, runner.share(content), -(-responses // turns))

    def each[Item, T](
        self, function: Callable[..., T], items: Iterable[Item], receive: Callable[[T], None]
    ) -> None:
        """Call `function(inputs, batch)` on the workers, and receive the results in any order."""
        tasks = (
            (function, self.study, batch) for batch in batched(items, self.batch, strict=False)
        )
        self.runner.each(_with_study, tasks, lambda _, result: receive(result))

    def in_order[Item, T](
        self, function: Callable[..., list[T]], items: Iterable[Item]
    ) -> Iterable[T]:
        """Yield the items of such results in order, with few of them held at once."""
        batches = batched(items, self.batch, strict=False)
        while some := list(islice(batches, 4 * self.runner.threads)):
            tasks = [(function, self.study, batch) for batch in some]
            for result in self.runner.gather(_with_study, tasks):
                yield from result


def _with_study[T](function: Callable[..., T], study: bytes, batch: tuple[object, ...]) -> T:
    # A study caches what its latest response needed, so no two threads may share one.
    return function(pickle.loads(study), batch)
