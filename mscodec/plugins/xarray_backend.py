"""The backend for `xarray.open_dataarray("run/", engine="mscodec")`.

xarray imports this module whenever it opens any file, so the rest of mscodec is imported only when needed.
"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from mscodec.support import Array

from .coordinates import numeric_columns

if TYPE_CHECKING:
    from mscodec.codestream.limits import Limits
    from mscodec.recording.frames import Frames

_AXES = ("frame", "row", "column", "band")
_OWN_NAMES = (*_AXES, "frames", "path", "wavelength")


class MscodecBackend(BackendEntrypoint):
    description = "Open the frames of an mscodec recording or archive, without decoding them"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        from .claiming import claims

        return claims(filename_or_obj)

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        metadata: bool = True,
        threads: int | None = None,
        limits: "Limits | None" = None,
    ) -> xarray.Dataset:
        """Takes what `open_frames` takes. With `metadata`, it reads the header of every frame."""
        from mscodec.recording.frames import open_frames

        frames = open_frames(filename_or_obj, threads=threads, limits=limits)
        coordinates = _own_coordinates(frames) | (_metadata_coordinates(frames) if metadata else {})
        dataset = xarray.Dataset({"frames": _variable(frames)}, coordinates)
        return dataset.drop_vars(drop_variables or (), errors="ignore")


def _variable(frames: "Frames") -> xarray.Variable:
    axes = _AXES[: frames.ndim]
    attributes = {"msfa": json.dumps(frames.msfa.to_dict())} if frames.msfa else {}  # netCDF can store text
    encoding = {"preferred_chunks": dict(zip(axes, frames.chunks, strict=True))}
    return xarray.Variable(axes, indexing.LazilyIndexedArray(_Pixels(frames)), attributes, encoding)


def _own_coordinates(frames: "Frames") -> dict[str, Any]:
    """Each axis is numbered, so that a region still tells where it lies under the filter array."""
    coordinates: dict[str, Any] = dict(zip(_AXES, map(np.arange, frames.shape), strict=False))
    coordinates["path"] = ("frame", np.array([str(path) for path in frames.paths], object))
    if frames.wavelengths:
        coordinates["wavelength"] = ("band", frames.wavelengths, {"units": "nm"})
    return coordinates


def _metadata_coordinates(frames: "Frames") -> dict[str, Any]:
    return {
        f"metadata.{name}" if name in _OWN_NAMES else name: ("frame", values)
        for name, values in numeric_columns(frames.metadata).items()
    }


class _Pixels(BackendArray):
    def __init__(self, frames: "Frames") -> None:
        self._frames, self.shape, self.dtype = frames, frames.shape, frames.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        if not isinstance(key, indexing.VectorizedIndexer):  # the adapter fails on a slice such as 1:3:-1
            return self._read(key.tuple)
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        """Unlike numpy's, this index applies each array to its own axis alone."""
        picks = [
            range(size)[part] if isinstance(part, slice) else np.atleast_1d(np.arange(size)[part])
            for part, size in zip(key, self.shape, strict=True)
        ]
        numbered_axes = tuple(axis for axis, part in enumerate(key) if isinstance(part, int))
        return self._frames.block(picks).squeeze(numbered_axes)
