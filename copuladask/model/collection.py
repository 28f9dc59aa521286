"""The models of many responses, kept together. What they have in common is stored once."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.errors import InputValueError
from copuladask.model import storage
from copuladask.model.fitted import FittedModel
from copuladask.store import model_folder
from copuladask.store.blobs import BlobStore
from copuladask.store.output import require_version

FORMAT, VERSION = "copuladask models of many responses", 1
_INDEX = "index"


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

    @property
    def responses(self) -> list[str]:
        return list(self._keys)

    def __contains__(self, response: str) -> bool:
        return self._keys[response] in self._blobs

    def add(self, response: str, facts: dict[str, Any], **models: FittedModel) -> None:
        """Keep some facts, and models by their kind, in one step."""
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
        self._blobs.update({**pieces, self._keys[response]: _json({**facts, "models": entry})})

    def facts(self, response: str) -> dict[str, Any]:
        return json.loads(self._piece(self._keys[response]))

    def model(self, response: str, kind: str) -> FittedModel | None:
        """Return a response's "lasso" or "signals" model, or None if it has none."""
        if (name := self.facts(response)["models"].get(kind)) is None:
            return None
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
