"""Picks the writer for a path."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from ..atomic import refuse_existing, write_atomically
from ..image import Image
from . import envi, png, simple

TIFF = (".tif", ".tiff")
WRITABLE = (*TIFF, ".png", ".npy", ".raw", ".hdr")


def write_image(path: str | os.PathLike[str], image: Image | Array, *, overwrite: bool = False) -> None:
    """Writes TIFF, PNG, .npy, raw, or ENVI (.hdr, with its data in .img), whole or not at all."""
    image = image if isinstance(image, Image) else Image(np.asarray(image))
    write_files(contents_for(Path(path), image), overwrite)


def write_files(contents: dict[Path, bytes | memoryview], overwrite: bool = False) -> None:
    """Writes a file and its companions, such as a sidecar. The file itself is the last in `contents`."""
    *_, path = contents
    refuse_existing(path, overwrite)
    for companion, data in contents.items():
        # A run that was killed between the two files may have left an identical companion.
        if companion == path or not companion.is_file() or companion.read_bytes() != bytes(data):
            write_atomically(companion, data, overwrite)


def check_writable(path: Path) -> None:
    if path.suffix.lower() not in WRITABLE:
        raise InputError(f"{path}: unknown extension {path.suffix!r}; writable are {' '.join(WRITABLE)}")


def contents_for(path: Path, image: Image, carried: Any = None) -> dict[Path, bytes | memoryview]:
    """The named file comes last, so that once it exists its companion does too.

    carried: the tags for a TIFF, or the chunks for a PNG, from the file that the image came from.
    """
    check_writable(path)
    extension = path.suffix.lower()
    if extension in TIFF:
        from . import tiff

        return {path: tiff.write(image, carried)}
    if extension == ".hdr":
        header, data = envi.write(image)
        return {path.with_suffix(".img"): data, path: header}
    if extension == ".raw":
        sidecar = simple.sidecar_for(image)
        companions = {path.with_name(path.name + ".xml"): sidecar} if sidecar else {}
        return {**companions, path: simple.write_raw(image.array)}
    return {path: png.write(image, carried or ()) if extension == ".png" else simple.write_npy(image)}
