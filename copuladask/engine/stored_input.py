"""Keeping a worker that can't see a Zarr input from reading it as zeros.

To Zarr an absent chunk holds the fill value, so an absent store reads as a whole table of it.
"""

import sys
from collections.abc import Iterator
from typing import Any

from copuladask.messages import ClusterError

REMEDY = "Put the input on a file system that they share, by an absolute path."


class _Checked:
    """Stands for a stored array in a graph, and looks for its metadata before each read."""

    def __init__(self, readable: Any, array: Any) -> None:
        self.readable, self.array = readable, array

    def __getitem__(self, index: Any) -> Any:
        from zarr.core.sync import sync

        place = self.array.store_path
        metadata = "zarr.json" if self.array.metadata.zarr_format == 3 else ".zarray"
        if not sync((place / metadata).exists()):
            raise ClusterError(f"A worker can't see the input {place}, or it is gone. {REMEDY}")
        return self.readable[index]


def zarr_inputs(part: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield the key, the value and the Zarr array behind each stored input of a Dask array."""
    zarr = sys.modules.get("zarr")
    for name, layer in getattr(part.dask, "layers", {}).items():
        if zarr is not None and str(name).startswith("original-") and name in layer:
            array = readable = getattr(layer[name], "value", layer[name])
            # xarray wraps the array several times over.
            while not (array is None or isinstance(array, zarr.Array)):
                array = getattr(array, "array", getattr(array, "_array", None))
            if array is not None:
                yield name, readable, array


def with_checked_reads(part: Any) -> Any:
    """Give a Dask array whose tasks fail where its Zarr stores are not to be seen."""
    checked = {
        name: {name: _Checked(readable, array)}
        for name, readable, array in zarr_inputs(part)
        if not isinstance(readable, _Checked)
    }
    if not checked:
        return part
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph({**part.dask.layers, **checked}, part.dask.dependencies)
    return da.Array(graph, part.name, part.chunks, meta=part._meta)
