"""A folder with one image for each band."""

import functools
import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.binary import Reader, pack_string

from .image import Image
from .source import Frame, Part, Run, Source

# Collections whose file names tell their wavelengths.
_SENTINEL_2 = {
    "01": 443, "02": 490, "03": 560, "04": 665, "05": 705, "06": 740, "07": 783, "08": 842, "8A": 865,
    "09": 945, "10": 1375, "11": 1610, "12": 2190,
}  # fmt: skip


def join(sources: Sequence[Source]) -> Source:
    """Joins the sources of the bands, in order, into the source of one cube."""
    parts: list[Part] = []
    runs: list[Run] = []
    for band, source in enumerate(sources):
        if len(source.frames) > 1:
            raise InputError(f"{source.parts[0].path} holds {len(source.frames)} frames, not one band")
        frame = source.frames[0]
        runs += [run._replace(part=run.part + len(parts)) for run in _first_samples(frame.runs)]
        for part in source.parts:
            skeleton = part.skeleton and functools.partial(_mask_and_skeleton, frame.read, part.skeleton)
            parts.append(replace(part, band=band, skeleton=skeleton))
    readers = {source.parts[0].path: source.frames[0].read for source in sources}
    return Source(
        tuple(parts),
        [Frame(functools.partial(_read, readers), tuple(runs))],
        fault="; ".join(f"{s.parts[0].path.name}: {s.fault}" for s in sources if s.fault),
        unrestorable=next((source.unrestorable for source in sources if source.unrestorable), ""),
    )


def _first_samples(runs: Sequence[Run]) -> list[Run]:
    """Leaves an uncompressed file's mask out of its runs, so that it is kept with the file's other bytes."""
    if max((run.corner[2] + run.shape[2] for run in runs), default=0) != 2:
        return list(runs)
    return [run._replace(shape=(*run.shape[:2], 1)) for run in runs if run.corner[2] == 0]


def _mask_and_skeleton(read: Callable[[], Image], skeleton: Callable[[], bytes]) -> bytes:
    """Puts a compressed file's mask before its skeleton.

    The mask is stored as the value that means "on", followed by one bit for each pixel.
    """
    array, mask = read().array, b""
    if _has_mask(array):
        mask = struct.pack(">d", array[:, :, 1].max()) + np.packbits(array[:, :, 1] != 0).tobytes()
    return pack_string(mask) + skeleton()


def with_mask(band: Array, kept: bytes) -> tuple[Array, bytes]:
    """Undoes `_mask_and_skeleton`. Returns the band with its mask, if it had one, and the skeleton."""
    reader = Reader(kept, "a band's mask")
    if mask := reader.string():
        bits = np.unpackbits(np.frombuffer(mask[8:], np.uint8), count=band.size).reshape(band.shape)
        band = np.dstack([band, (bits * struct.unpack_from(">d", mask)[0]).astype(band.dtype)])
    return band, reader.take(reader.remaining)


def without_mask(kept: bytes) -> bytes:
    """The skeleton alone."""
    reader = Reader(kept, "a band's mask")
    reader.string()
    return reader.take(reader.remaining)


def _has_mask(array: Array) -> bool:
    """Whether each pixel has two samples, of which the second takes only zero and one other value."""
    return array.shape[2:] == (2,) and bool(np.isin(array[:, :, 1], (0, array[:, :, 1].max())).all())


def _read(readers: dict[Path, Callable[[], Image]]) -> Image:
    paths = list(readers)
    bands: list[Array] = []
    nodata, saturated, cautions = set(), set[int](), dict[str, None]()
    notes = {f"{len(paths)} bands, from {paths[0].name} to {paths[-1].name}": None}
    for path, read in readers.items():
        image = read()
        band = image.array
        nodata.add(image.metadata.get("nodata"))
        saturated.update(np.ravel(image.metadata.get("saturated", [])).tolist())
        cautions |= dict.fromkeys(image.metadata.get("cautions", ()))
        if _has_mask(band):
            band = band[:, :, 0]
            notes["each file's second sample is a mask, and is left out of the cube"] = None
        if band.ndim != 2 or (bands and band.shape != bands[0].shape):
            raise InputError(f"{path} has shape {band.shape}, but bands must be grey images of one size")
        bands.append(band)
    metadata: dict[str, Any] = {"files": [path.name for path in paths]}
    nodata.discard(None)
    if len(nodata) == 1:
        metadata["nodata"] = nodata.pop()
    elif nodata:
        notes["the bands declare different nodata values, so the cube has none"] = None
    if saturated:
        metadata["saturated"] = sorted(saturated)
    if cautions:
        metadata["cautions"] = list(cautions)
    if wavelengths := _named_wavelengths([path.stem for path in paths]):
        metadata["wavelengths"] = wavelengths
    return Image(np.dstack(bands), metadata, notes=(*notes, *cautions))


def _named_wavelengths(names: list[str]) -> list[Any] | None:
    """Reads the wavelengths from file names such as leaf_550nm, or those of Sentinel-2 and CAVE."""
    if all(found := [re.search(r"(\d+(?:\.\d+)?) ?nm", name, re.IGNORECASE) for name in names]):
        return [float(match[1]) for match in found if match]
    if all(found := [re.search(rf"Sentinel-2.*_B({'|'.join(_SENTINEL_2)})", name) for name in names]):
        return [_SENTINEL_2[match[1]] for match in found if match]
    if len(names) == 31 and all(name.endswith(f"_ms_{band:02}") for band, name in enumerate(names, 1)):
        return list(range(400, 701, 10))
    return None
