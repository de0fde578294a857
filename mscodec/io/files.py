"""Picks the format for a path, and reads it."""

import contextlib
import functools
import importlib
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from mscodec.errors import InputError, MscodecError, UnsupportedError
from mscodec.support.checks import whole_number

from . import bands
from .formats import envi, raw
from .image import Image, beside, natural_order
from .source import NoImageError, Part, ReadOptions, Source

_TIFF, _HDF5 = "tiff.reader", "hdf5.reader"
# The module in `formats` for each extension. It is imported when needed, and its library with it.
_SELF_DESCRIBING = {
    ".tif": _TIFF, ".tiff": _TIFF, ".btf": _TIFF, ".dng": _TIFF, ".png": "png", ".pgm": "pgm",
    ".bmp": "bmp", ".npy": "npy", ".b2nd": "b2nd", ".h5": _HDF5, ".hdf5": _HDF5, ".mat": "matlab",
}  # fmt: skip
# The names on the left are stored in coded files, so they stay as they are when a module is renamed.
_REBUILDERS = {"tiff": _TIFF, "png": "png", "pgm": "pgm", "b2nd": "b2nd", "hdf5": _HDF5, "matlab": "matlab"}
RAW = (".raw", ".bin", ".dat", ".img", ".bsq", ".bil", ".bip")
_ANY_DATA = (".bin", ".dat", ".img")  # logs and firmware use these extensions too
READABLE = (*_SELF_DESCRIBING, ".hdr", *RAW)
# In a folder, the first of these groups that is present holds the bands; a later one may be their preview.
_BAND_EXTENSIONS = ((".tif", ".tiff", ".png", ".pgm", ".npy"), (".btf", ".dng", ".bmp"))


def read_image(
    path: str | os.PathLike[str],
    *,
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
    pages: str | None = None,
    page: int | None = None,
    stride: int | None = None,
    skip: int = 0,
    dataset: str | None = None,
) -> Image:
    """Reads an image file, or a folder with one image for each band.

    shape, dtype: describe a raw file that has neither an ENVI header nor an imec sidecar. `dtype` may be
        a packing, such as "Mono12p".
    stride, skip: in such a file, the bytes from one row's start to the next, and before the first row.
    pages: "bands" or "frames", for a file of several pages that does not say which they are.
    page: reads just that page.
    dataset: names the array to read in an HDF5 or MATLAB file that has several. It may be an HDF5 group.
    """
    path = Path(path)
    if pages not in (None, "bands", "frames"):
        raise InputError(f"pages must be 'bands' or 'frames', not {pages!r}")
    options = ReadOptions(shape, dtype, pages, stride, skip, dataset)
    is_npy = path.suffix.lower() == ".npy"  # its three axes are a cube, unless `pages` says otherwise
    if page is not None and not is_npy:
        options = replace(options, pages="frames")
    source = scan(path, options)
    if page is None and source.frames[0].page is None and not source.fault:
        return source.frames[0].read()
    if page is None and source.principal is not None and not source.fault:
        image = source.frames[source.principal].read()
        note = f"the largest of its {len(source.frames)} images is read; dataset= picks another"
        return replace(image, notes=(*image.notes, note))
    if page is None:
        raise InputError(
            f"{path}: {source.fault or f'it holds {len(source.frames)} frames'}; choose one with page="
        )
    numbered = {frame.page or 0: frame for frame in source.frames}
    number = whole_number("page", page, -len(numbered), max(numbered))
    if number >= 0 and number not in numbered:
        raise InputError(f"{path}: page {page} is not one of its frames")
    return (numbered[number] if number >= 0 else source.frames[number]).read()


def scan(path: Path, options: ReadOptions) -> Source:
    """Describes a file, or a folder of bands. Any error from reading one of its frames names the file."""
    if path.is_dir():
        return bands.join([scan(band, replace(options, mosaic=False)) for band in _band_files(path, options)])
    with reading(path):
        path.stat()
        source = _scan_file(path, options)
        if not source.frames:
            raise InputError(source.fault or "it holds no image")
    frames = [replace(frame, read=functools.partial(_read, path, frame.read)) for frame in source.frames]
    return replace(source, frames=frames)


def rebuilder_named(name: str) -> ModuleType:
    """Returns the module that rebuilds a format, given the format's name as a coded file stores it."""
    if name not in _REBUILDERS:
        raise UnsupportedError(f"this mscodec cannot rebuild the format {name!r}; upgrade it")
    return _format(_REBUILDERS[name])


def skeleton_version(rebuilder: str, skeleton: bytes) -> int:
    """The earliest format version that can hold this skeleton. Skeletons were introduced in version 2."""
    version_of = getattr(rebuilder_named(rebuilder), "version_of", None)
    return version_of(skeleton) if version_of else 2


def _format(module: str) -> ModuleType:
    return importlib.import_module(f".formats.{module}", __package__)


def _scan_file(path: Path, options: ReadOptions) -> Source:
    extension = path.suffix.lower()
    if extension in _SELF_DESCRIBING:
        return _format(_SELF_DESCRIBING[extension]).scan(path, options)
    if extension == ".hdr":
        data = envi.data_of(path)
        if data and data.suffix.lower() in _SELF_DESCRIBING:
            source = _scan_file(data, options)
            return replace(source, parts=(*source.parts, *map(Part, envi.headers_of(data, path))))
        return envi.scan(path, data)
    if sidecar := beside(path, path.name + ".xml"):
        return raw.scan_with_sidecar(path, sidecar)
    if options.shape and options.dtype is not None:
        return raw.scan(path, options)
    if header := envi.header_of(path):
        return envi.scan(header, path)
    if extension in RAW:
        error = NoImageError if extension in _ANY_DATA else InputError
        raise error("it has no ENVI header or imec sidecar beside it; give both --shape and --dtype")
    raise InputError(f"unknown extension {path.suffix!r}; readable are {' '.join(READABLE)}")


def _read(path: Path, read: Callable[[], Image]) -> Image:
    with reading(path):
        return read()


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever a format's library raises about a file becomes an error that names the file."""
    try:
        yield
    except NoImageError as error:
        raise NoImageError(f"{path}: {error}") from None
    except MscodecError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it does not fit in memory") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:
        raise InputError(f"cannot read {path}: {str(error) or type(error).__name__}") from error


def _band_files(folder: Path, options: ReadOptions) -> list[Path]:
    with reading(folder):
        visible = sorted((path for path in folder.iterdir() if path.name[0] != "."), key=natural_order)
    for group in _BAND_EXTENSIONS:
        extensions = (*group, *(RAW if options.shape else ()))
        if paths := [path for path in visible if path.suffix.lower() in extensions]:
            return paths
    raise InputError(f"{folder} holds no band images ({' '.join(sum(_BAND_EXTENSIONS, ()))})")
