"""A saved model: a folder with `model.json` and one file of arrays, and no pickle."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.store.atomic import PARTIAL, write_bytes, write_json
from copuladask.store.output import local_path, require_version

FORMAT, VERSION = "copuladask model", 1
_HEADER = "model.json"


def write_model(
    path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Write a model to a new folder, or replace a saved one in a single step."""
    folder = local_path(path)
    if folder.exists() and not _holds_only_a_model(folder):
        raise ValueError(f"{folder} exists and is not a saved model, so it is left alone.")
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    name = f"arrays-{hashlib.sha256(buffer.getvalue()).hexdigest()[:16]}.npz"
    folder.mkdir(parents=True, exist_ok=True)
    write_bytes(folder / name, buffer.getvalue())
    header = {"format": FORMAT, "version": VERSION, "arrays": name, **header}
    write_json(folder / _HEADER, {**header, "checksum": _checksum(header)})
    for old in folder.glob("arrays-*.npz"):
        if old.name != name:
            old.unlink()


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Give the header and arrays of a saved model, or of the one in a run folder."""
    folder = Path(path).expanduser()
    if not folder.exists():
        raise FileNotFoundError(f"There is no model at {folder}: the path does not exist.")
    if (folder / "model" / _HEADER).exists():
        folder = folder / "model"
    header = _header(folder)
    if header is None:
        raise ValueError(f"{folder} is not a saved model: it has no readable {_HEADER} of ours.")
    require_version(folder, header.get("version"), VERSION)
    if header.pop("checksum", None) != _checksum(header):
        raise ValueError(f"The model at {folder} is damaged: {_HEADER} was changed.")
    file = folder / Path(header["arrays"]).name
    content = file.read_bytes() if file.exists() else b""
    if hashlib.sha256(content).hexdigest()[:16] not in file.name:
        raise ValueError(f"The model at {folder} is damaged: {file.name} is missing or changed.")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return header, dict(arrays)


def _checksum(header: dict[str, Any]) -> str:
    """Digest the content and not the bytes, so that changed line ends do no harm."""
    content = json.dumps(json.loads(json.dumps(header)), sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def _header(folder: Path) -> dict[str, Any] | None:
    try:
        header = json.loads((folder / _HEADER).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None


def _holds_only_a_model(folder: Path) -> bool:
    if header := _header(folder):
        require_version(folder, header.get("version"), VERSION)
        return True
    return folder.is_dir() and all(
        entry.match("arrays-*.npz") or entry.name.endswith(PARTIAL) for entry in folder.iterdir()
    )
