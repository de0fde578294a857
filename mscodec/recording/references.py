"""Reads a white or dark reference in any of its forms: arrays, iterables of them, or paths."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.archive.images import scan_images
from mscodec.archive.index import OWN_NAMES
from mscodec.archive.names import CONTAINER_OF
from mscodec.archive.walk import Found, find, is_hidden, real
from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.reflectance.averaging import average
from mscodec.errors import InputError
from mscodec.io.files import READABLE
from mscodec.io.image import Image, cautions, no_data_value, white_level, without_copied_channels
from mscodec.io.source import ReadOptions, Source
from mscodec.support.text import counted

from .frame_file import read_header
from .frames import Frames, open_frames

_Labelled = Iterator[tuple[str, Any]]


class Reference:
    """The average of the frames, and what their files say about them."""

    def __init__(self, source: Any, name: str, threads: int | None = None) -> None:
        self.name, self._threads = name, threads
        self.files: set[Path] = set()
        self.notes: dict[str, None] = {}  # a set that keeps its order
        self.msfa: MSFA | None = None
        self.origin = 0, 0
        self.white_level: int | None = None
        self.bit_depth: int | None = None
        self.average = average(self._frames(source), name)

    def _frames(self, source: Any) -> _Labelled:
        if isinstance(source, str | os.PathLike):
            yield from self._at_path(Path(source))
        elif isinstance(source, Frames):
            yield from self._coded(source)
        elif isinstance(source, Image):
            yield self._of_image(source, f"a frame of {self.name}")
        elif hasattr(source, "shape"):
            yield from ((f"a frame of {self.name}", frame) for frame in _frames_of_array(source))
        elif isinstance(source, Iterable) and not isinstance(source, bytes | bytearray | dict):
            for item in source:
                yield from self._frames(item)
        else:
            raise InputError(
                f"{self.name} must be a frame, several frames or a path, not {type(source).__name__}"
            )

    def _at_path(self, path: Path) -> _Labelled:
        contents, unused = _look_at(path, self._threads)
        if unused:
            others = f" and {counted(len(unused) - 1, 'other file')}" if unused[1:] else ""
            self.notes[f"{self.name} leaves out {unused[0]}{others}"] = None
        if isinstance(contents, Frames):
            yield from self._coded(contents)
            return
        self.files |= _files_in(contents)
        for source in contents:
            for frame in source.frames:
                yield self._of_image(frame.read(), str(source.parts[0].path))

    def _coded(self, frames: Frames) -> _Labelled:
        self.files |= _files_in(frames)
        for path, frame in zip(frames.paths, frames, strict=True):
            header = read_header(path)
            if not (header.lossless or header.max_error or header.max_sigma):
                self.notes[f"{self.name} is coded without an error bound, which can hide saturation"] = None
            metadata = header.metadata if isinstance(header.metadata, dict) else {}
            # Without a camera's depth, a coded file's is just the smallest that holds its values.
            depth = header.bit_depth if header.msfa and header.msfa.bit_depth else None
            yield self._of_image(Image(frame, metadata, depth, msfa=header.msfa), str(path))

    def _of_image(self, image: Image, label: str) -> tuple[str, Any]:
        self.notes |= {f"{self.name}: {note}": None for note in (*image.notes, *cautions(image.metadata))}
        self.msfa, self.origin = image.msfa or self.msfa, image.origin
        self.white_level = white_level(image) or self.white_level
        if image.bit_depth and image.bit_depth < min(16, 8 * image.array.itemsize):
            self.bit_depth = image.bit_depth
        frame = without_copied_channels(image.array)
        nodata = no_data_value(image)
        return label, frame if nodata is None else np.ma.masked_where(frame == nodata, frame)


def files_at(path: Path) -> set[Path]:
    """The real paths of the files that a `Reference` reads from this file, folder or pattern."""
    return _files_in(_look_at(path, None)[0])


def _look_at(path: Path, threads: int | None) -> tuple[Frames | list[Source], list[Path]]:
    """Returns the coded frames, or else the other images; and the files that are neither used nor hidden."""
    found = find([path if os.path.lexists(path) else path.expanduser()])
    contents: Frames | list[Source]
    if any(file.suffix.lower() in CONTAINER_OF for file in found.wanted(CONTAINER_OF)):
        contents = open_frames(path, threads=threads)
    else:
        contents = _images(found, path)
    used = _files_in(contents)
    visible = [file for file, place in found.files.items() if not is_hidden(place)]
    return contents, [file for file in visible if real(file) not in used and file.name not in OWN_NAMES]


def _images(found: Found, path: Path) -> list[Source]:
    if not found.wanted(READABLE) and not found.problems:
        raise InputError(f"{path} holds no frames, either coded or in {' '.join(READABLE)}")
    try:
        return scan_images(found, ReadOptions(mosaic=True))
    except InputError as error:
        if not str(error).endswith("--dtype"):  # a reference has no way to take those options
            raise
        raise InputError(f"{error} to `mscodec encode`, and use the coded frames") from None


def _files_in(contents: Frames | list[Source]) -> set[Path]:
    if isinstance(contents, Frames):
        return set(map(real, contents.paths))
    return {real(part.path) for source in contents for part in source.parts}


def _frames_of_array(array: Any) -> Iterator[Any]:
    """A stack is indexed frame by frame, so one that lies on disk is never loaded whole."""
    if isinstance(array, np.ndarray):
        array = without_copied_channels(array)
    yield from (array[number] for number in range(array.shape[0])) if len(array.shape) == 3 else [array]
