"""Reads one file of a sequence of frames. Every error names that file."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.archive.disk import mapped
from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.fileformat.info import Info, info
from mscodec.errors import InputError, MscodecError
from mscodec.io.image import Image


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the path before an error's message, and keeps the error's class."""
    try:
        yield
    except MscodecError as error:
        raise type(error)(f"{path}: {error}") from None


def read_header(path: Path) -> Info:
    data = mapped(path)
    with naming(path):
        return info(data)


def is_ours(path: Path) -> bool:
    try:
        return read_header(path).version is not None
    except MscodecError:
        return False


@dataclass(frozen=True)
class Kind:
    """What the frames of one array must have in common. The way that they are coded may differ."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    msfa: MSFA | None
    wavelengths: list[float] | None  # of a cube's bands

    @classmethod
    def of(cls, header: Info) -> "Kind":
        metadata = header.metadata if isinstance(header.metadata, dict) else {}
        without_pixels = Image(np.empty((0, 0, *header.shape[2:])), metadata)
        return cls(header.shape, header.dtype.newbyteorder("="), header.msfa, without_pixels.wavelengths)

    def require(self, header: Info, path: Path, first: Path) -> None:
        other = Kind.of(header)
        for field in fields(self):
            expected, found = getattr(self, field.name), getattr(other, field.name)
            if found != expected:
                raise InputError(
                    f"{path} has the {field.name} {found}, but the first frame, {first}, has {expected}; "
                    "open each kind of frame with a pattern or a list of its own"
                )
