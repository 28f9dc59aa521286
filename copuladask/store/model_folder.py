"""A saved model: a folder with `model.json` and one file of arrays, and no pickle.

NumPy is imported late, since checking a finished run needs only the names of the files.
"""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.store.atomic import is_partial, write_bytes, write_json
from copuladask.store.output import local_path, require_version

if TYPE_CHECKING:
    import numpy as np

Header = dict[str, Any]  # as JSON holds it
Arrays = dict[str, "np.ndarray"]

FORMAT, VERSION = "copuladask model", 3
_HEADER = "model.json"
# Larger arrays are the knots of a dense model, which take seconds to shrink by a little.
_COMPRESSED_BYTES = 30e6


def require_free(path: str | os.PathLike[str]) -> Path:
    """Return a folder that is new, empty or a saved model, and refuse any other."""
    folder = local_path(path)
    if folder.exists() and not _holds_only_a_model(folder):
        raise InputValueError(f"{folder} exists and is not a saved model, so it is left alone.")
    return folder


def write_model(folder: Path, header: Header, arrays: Arrays) -> None:
    """Write a model, or replace a saved one in a single step. Other files stay."""
    import numpy as np

    replaced = model_files(folder)[1].name
    buffer = io.BytesIO()
    is_large = sum(array.nbytes for array in arrays.values()) > _COMPRESSED_BYTES
    (np.savez if is_large else np.savez_compressed)(buffer, **arrays)  # type: ignore[arg-type]
    name = f"arrays-{hashlib.sha256(buffer.getvalue()).hexdigest()[:16]}.npz"
    folder.mkdir(parents=True, exist_ok=True)
    write_bytes(folder / name, buffer.getvalue())
    header = {"format": FORMAT, "version": VERSION, "arrays": name, **header}
    write_json(folder / _HEADER, {**header, "checksum": _checksum(header)})
    if replaced != name and replaced.startswith("arrays-"):
        (folder / replaced).unlink(missing_ok=True)


def model_files(folder: Path) -> list[Path]:
    """Return the header's file and the one that it names."""
    return [folder / _HEADER, folder / Path(str((_header(folder) or {}).get("arrays"))).name]


def model_home(path: str | os.PathLike[str]) -> Path:
    """Return the folder of a saved model, or of the one in a run folder."""
    folder = Path(path).expanduser()
    return folder / "model" if (folder / "model" / _HEADER).exists() else folder


def read_model(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    """Return the header and arrays of a saved model, or of the one in a run folder."""
    import numpy as np

    folder = model_home(path)
    if not folder.exists():
        raise InputNotFoundError(f"There is no model at {folder}: the path does not exist.")
    header = _header(folder)
    if header is None:
        raise InputValueError(
            f"{folder} is not a saved model: it has no readable {_HEADER} of ours."
        )
    require_version(folder, header.get("version"), VERSION)
    if header.pop("checksum", None) != _checksum(header):
        raise InputValueError(f"The model at {folder} is damaged: {_HEADER} was changed.")
    file = folder / Path(header["arrays"]).name
    content = file.read_bytes() if file.exists() else b""
    if hashlib.sha256(content).hexdigest()[:16] not in file.name:
        raise InputValueError(
            f"The model at {folder} is damaged: {file.name} is missing or changed."
        )
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return header, dict(arrays)


def _checksum(header: Header) -> str:
    """Digest the content and not the bytes, so that changed line ends do no harm."""
    content = json.dumps(json.loads(json.dumps(header)), sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def _header(folder: Path) -> Header | None:
    try:
        header = json.loads((folder / _HEADER).read_bytes())
    except FileNotFoundError, NotADirectoryError, ValueError, RecursionError:
        return None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None


def _holds_only_a_model(folder: Path) -> bool:
    if header := _header(folder):
        require_version(folder, header.get("version"), VERSION)
        return True
    return folder.is_dir() and all(
        entry.match("arrays-*.npz") or is_partial(entry) for entry in folder.iterdir()
    )
