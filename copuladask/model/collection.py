"""The models of many responses, kept together. What they have in common is stored once."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from copuladask.errors import InputValueError
from copuladask.model import storage
from copuladask.model.fitted import FittedModel
from copuladask.model.joint import JointModel
from copuladask.store import model_folder
from copuladask.store.blobs import BlobStore
from copuladask.store.output import require_version
from copuladask.store.run_info import RunInfo

FORMAT, VERSION = "copuladask models of many responses", 2
_INDEX, _CLASSES = "index", "classes"


class ModelCollection:
    """Each response's facts and models, in a `BlobStore` or in a dict.

    An entry is JSON under the response's number. It names its models, and they their arrays, by
    the digest under which each is kept.
    """

    def __init__(
        self, blobs: BlobStore | dict[str, bytes], responses: list[str] | None = None
    ) -> None:
        self._place: Path | str
        self._blobs, self._place = blobs, "The result" if isinstance(blobs, dict) else blobs.path
        if responses is not None and _INDEX not in blobs:
            blobs.update({_INDEX: _json({"format": FORMAT, "version": VERSION, "of": responses})})
        index = json.loads(self._piece(_INDEX))
        require_version(self._place, index["version"], VERSION)
        self._keys = {name: f"response {number}" for number, name in enumerate(index["of"])}

    @classmethod
    def of_members(cls, model: JointModel) -> Self:
        """Hold each response's part of a joint model."""
        names = model.responses or list(map(str, range(len(model.members))))
        collection = cls({}, names)
        for name, member in zip(names, model.members, strict=True):
            collection.add(name, {}, lasso=member)
        return collection

    @property
    def responses(self) -> list[str]:
        return list(self._keys)

    def __contains__(self, response: str) -> bool:
        return self._keys[response] in self._blobs

    def add(self, response: str, facts: dict[str, Any], **models: FittedModel) -> None:
        """Keep some facts, and models by their kind, in one step."""
        self._add(self._keys[response], facts, models)

    def adopt(self, pieces: Mapping[str, bytes]) -> None:
        """Keep, in one step, what a collection of the same responses holds in a dict."""
        self._blobs.update({name: piece for name, piece in pieces.items() if name != _INDEX})

    def add_classifier(self, facts: RunInfo, model: FittedModel) -> None:
        """Keep the one model of all responses, if they are classes."""
        self._add(_CLASSES, {"about": facts}, {"lasso": model})

    def revise(self, revised: Callable[[FittedModel], FittedModel]) -> None:
        """Replace the models for which a function gives others."""
        for key in filter(self._blobs.__contains__, [*self._keys.values(), _CLASSES]):
            facts = json.loads(self._piece(key))
            old = {kind: self._decoded(name) for kind, name in facts["models"].items()}
            new = {kind: revised(model) for kind, model in old.items()}
            if any(new[kind] is not old[kind] for kind in old):
                self._add(key, facts, new)

    def _add(self, key: str, facts: dict[str, Any], models: Mapping[str, FittedModel]) -> None:
        pieces: dict[str, bytes] = {}

        def put(content: bytes) -> str:
            if (name := _digest(content)) not in self._blobs:
                pieces[name] = content
            return name

        entry = {}
        for kind, model in models.items():
            header, arrays = storage.encode(model)
            header |= {name: put(_json(header[name])) for name in ("names", "also_totalled")}
            header["arrays"] = {name: put(_npy(array)) for name, array in arrays.items()}
            entry[kind] = put(_json(header))
        self._blobs.update({**pieces, key: _json({**facts, "models": entry})})

    def facts(self, response: str) -> dict[str, Any]:
        return json.loads(self._piece(self._keys[response]))

    def model(self, response: str, kind: str) -> FittedModel | None:
        """Return a response's "lasso" or "signals" model, or None if it has none."""
        if (name := self.facts(response)["models"].get(kind)) is None:
            return None
        return self._decoded(name)

    def facts_of_classes(self) -> RunInfo:
        return json.loads(self._piece(_CLASSES))["about"] if _CLASSES in self._blobs else {}

    def classifier(self) -> FittedModel | None:
        if _CLASSES not in self._blobs:
            return None
        return self._decoded(json.loads(self._piece(_CLASSES))["models"]["lasso"])

    def _decoded(self, name: str) -> FittedModel:
        header = json.loads(self._checked(name))
        # Before its other keys are trusted.
        require_version(self._place, header["version"], model_folder.VERSION)
        header |= {
            key: json.loads(self._checked(header[key])) for key in ("names", "also_totalled")
        }
        arrays = {k: np.load(io.BytesIO(self._checked(v))) for k, v in header["arrays"].items()}
        return storage.decode(header, arrays, self._place)

    def _piece(self, name: str) -> bytes:
        try:
            return self._blobs[name]
        except KeyError:
            raise InputValueError(
                f"{self._place} is unfinished or damaged. Run the same fit again to complete it."
            ) from None

    def _checked(self, name: str) -> bytes:
        if _digest(content := self._piece(name)) != name:
            raise InputValueError(
                f"{self._place} is damaged. Run the same fit again to restore it."
            )
        return content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _json(value: object) -> bytes:
    return json.dumps(value).encode()


def _npy(array: np.ndarray) -> bytes:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()
