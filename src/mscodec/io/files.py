"""Picks the reader or writer for a path."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base import Array
from ..errors import InputError, MscodecError
from . import envi, raw, simple
from .atomic import refuse_existing, write_atomically
from .image import Image, beside, natural_order

TIFF = (".tif", ".tiff")
RAW = (".raw", ".bin", ".dat", ".img", ".bsq", ".bil", ".bip")
_SELF_DESCRIBING = {".png": simple.read_png, ".pgm": simple.read_pgm, ".npy": simple.read_npy}
READABLE = (*TIFF, *_SELF_DESCRIBING, ".hdr", *RAW)
WRITABLE = (*TIFF, ".png", ".npy", ".raw", ".hdr")

# Collections whose file names tell their wavelengths.
_SENTINEL_2 = {
    "01": 443, "02": 490, "03": 560, "04": 665, "05": 705, "06": 740, "07": 783, "08": 842, "8A": 865,
    "09": 945, "10": 1375, "11": 1610, "12": 2190,
}  # fmt: skip


def read_image(
    path: str | os.PathLike[str],
    *,
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
    pages: str | None = None,
    page: int | None = None,
) -> Image:
    """Reads TIFF, PNG, PGM, .npy, raw, ENVI, or a folder with one image for each band.

    shape, dtype: of a raw file that has neither an ENVI header nor an imec sidecar.
    pages: "bands" or "frames", for a TIFF of several pages that does not say which they are.
    page: reads just that page of a TIFF.
    """
    path = Path(path)
    if pages not in (None, "bands", "frames"):
        raise InputError(f"pages must be 'bands' or 'frames', not {pages!r}")
    if path.is_dir():
        return _read_bands(path, shape, dtype)
    with reading(path):
        path.stat()
        extension = path.suffix.lower()
        if extension in TIFF:
            from . import tiff

            return tiff.read(path, pages, page)
        if extension in _SELF_DESCRIBING:
            return _SELF_DESCRIBING[extension](path)
        if extension == ".hdr":
            return envi.read(path)
        if sidecar := beside(path, path.name + ".xml"):
            return raw.read_with_sidecar(path, sidecar)
        if shape and dtype is not None:
            return Image(raw.load(path, shape, dtype))
        if header := envi.header_of(path):
            return envi.read(header, path)
        if extension in RAW:
            raise InputError("it has no ENVI header or imec sidecar beside it; give both --shape and --dtype")
        raise InputError(f"unknown extension {path.suffix!r}; readable are {' '.join(READABLE)}")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever a format's library raises about a file becomes an error that names the file."""
    try:
        yield
    except MscodecError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:
        raise InputError(f"cannot read {path}: {error or type(error).__name__}") from error


def _read_bands(folder: Path, shape: tuple[int, ...] | None, dtype: Any) -> Image:
    extensions = (*TIFF, *_SELF_DESCRIBING, *(RAW if shape else ()))
    paths = sorted(
        (p for p in folder.iterdir() if p.suffix.lower() in extensions and p.name[0] != "."),
        key=natural_order,
    )
    if not paths:
        raise InputError(f"{folder} holds no band images ({' '.join(extensions)})")
    bands: list[Array] = []
    notes = {f"{len(paths)} bands, from {paths[0].name} to {paths[-1].name}": None}
    for path in paths:
        band = read_image(path, shape=shape, dtype=dtype).array
        if band.shape[2:] == (2,) and np.isin(band[:, :, 1], (0, band[:, :, 1].max())).all():
            band, notes["each file's second sample is a mask, and is left out"] = band[:, :, 0], None
        if band.ndim != 2 or (bands and band.shape != bands[0].shape):
            raise InputError(f"{path} has shape {band.shape}, but bands must be grey images of one size")
        bands.append(band)
    wavelengths = _named_wavelengths([path.stem for path in paths])
    metadata = {"files": [path.name for path in paths]} | (
        {"wavelengths": wavelengths} if wavelengths else {}
    )
    return Image(np.dstack(bands), metadata, notes=tuple(notes))


def _named_wavelengths(names: list[str]) -> list[Any] | None:
    """From names such as leaf_550nm, Sentinel-2's, or those of the CAVE database."""
    if all(found := [re.search(r"(\d+(?:\.\d+)?) ?nm", name, re.IGNORECASE) for name in names]):
        return [float(match[1]) for match in found if match]
    if all(found := [re.search(rf"Sentinel-2.*_B({'|'.join(_SENTINEL_2)})", name) for name in names]):
        return [_SENTINEL_2[match[1]] for match in found if match]
    if len(names) == 31 and all(name.endswith(f"_ms_{band:02}") for band, name in enumerate(names, 1)):
        return list(range(400, 701, 10))
    return None


def write_image(path: str | os.PathLike[str], image: Image | Array, *, overwrite: bool = False) -> None:
    """Writes TIFF, PNG, .npy, raw, or ENVI (.hdr, with its data in .img), whole or not at all."""
    path = Path(path)
    files = _contents(path, image if isinstance(image, Image) else Image(np.asarray(image)))
    refuse_existing(path, overwrite)
    for companion, data in files.items():
        # A run that was killed between the two files has left this very companion.
        if companion == path or not companion.is_file() or companion.read_bytes() != bytes(data):
            write_atomically(companion, data, overwrite)


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in WRITABLE:
        raise InputError(f"{path}: unknown extension {path.suffix!r}; writable are {' '.join(WRITABLE)}")


def _contents(path: Path, image: Image) -> dict[Path, bytes | memoryview]:
    """The named file comes last, so that once it exists its companion does too."""
    check_writable(path)
    extension = path.suffix.lower()
    if extension in TIFF:
        from . import tiff

        return {path: tiff.write(image)}
    if extension == ".hdr":
        header, data = envi.write(image)
        return {path.with_suffix(".img"): data, path: header}
    if extension == ".raw":
        sidecar = raw.sidecar_for(image)
        return ({path.with_name(path.name + ".xml"): sidecar} if sidecar else {}) | {
            path: np.ascontiguousarray(image.array).data
        }
    return {path: simple.write_png(image) if extension == ".png" else simple.write_npy(image)}
