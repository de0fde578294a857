"""PGM, as bytes (P5) or as text (P2). It is read here, since Pillow would rescale the values."""

import functools
import itertools
import mmap
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array

from ..image import Image
from ..runs import length, read_run
from ..source import Frame, Part, ReadOptions, Run, Source
from .deflaters import PYTHONS, Deflater

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])++"
_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,9})") * 3 + rb"\s")
_SPACE = re.compile(rb"\s*")
_COMMENT = re.compile(rb"#[^\r\n]*")
_COMMENT_OR_NUMBER = re.compile(rb"#[^\r\n]*|(\d+)")
_HIGHEST = 65535


class _Header(NamedTuple):
    is_text: bool
    rows: int
    columns: int
    peak: int
    end: int

    @property
    def dtype(self) -> str:
        return "u1" if self.peak < 256 else "u2"

    @property
    def run(self) -> Run:
        item = np.dtype(self.dtype).itemsize
        return Run(
            self.end, ">" + self.dtype, (self.rows, self.columns, 1), (self.columns * item, item, item)
        )


def scan(path: Path, options: ReadOptions) -> Source:
    if not path.stat().st_size:
        raise InputError("it is empty")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not (header := _header(data)):
            raise InputError("it does not begin with a PGM header")
        if header.is_text:
            part = Part(path, "pgm", functools.partial(_skeleton, path, header))
            return Source((part,), [Frame(functools.partial(_read_text, path, header))])
        frames, rest = _binary_frames(path, data)
        is_cut = bool(rest) and data[-rest:][:2] in (b"P", b"P5")
        if not frames or (rest and not is_cut):
            raise _miscount(header, (len(data) - header.end) // np.dtype(header.dtype).itemsize)
    if len(frames) == 1 and not rest:
        frames = [replace(frames[0], page=None)]
    elif options.pages == "bands":
        raise InputError("the images of one PGM file can be read only as frames")
    fault = f"it is cut short: {len(frames)} whole frames and {rest} bytes" if rest else ""
    return Source((Part(path),), frames, fault)


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    """The skeleton is the text with every value set to 0, after any leading zeros that it had."""
    header, array = _header(skeleton), next(arrays, None)
    if header is None or array is None or np.atleast_3d(array).shape != header.run.shape:
        raise DamagedFileError("the stored PGM header does not fit the image")
    values = itertools.chain.from_iterable(row.tolist() for row in _as_values(array, header))
    written = 0
    with target.open("wb") as file:
        for number, value in itertools.zip_longest(_numbers(skeleton, header), values):
            if number is None or value is None:
                raise DamagedFileError("the stored PGM text does not have a place for each value")
            file.write(skeleton[written : number.end() - 1] + b"%d" % value)
            written = number.end()
        file.write(skeleton[written:])


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Whether the file has these values in the skeleton's text."""
    header = _header(skeleton)
    if header is None or _skeleton(path, header) != skeleton:
        return False
    return np.array_equal(_read_text(path, header).array, _as_values(next(arrays), header))


def _as_values(array: Array, header: _Header) -> Array:
    return np.clip(array.reshape(header.rows, -1).astype(np.int32), 0, np.iinfo(header.dtype).max)


def _header(data: bytes | mmap.mmap, start: int = 0) -> _Header | None:
    if not (found := _HEADER.match(data, start)):
        return None
    kind, columns, rows, peak = map(int, found.groups())
    if not rows or not columns or not 0 < peak <= _HIGHEST:
        raise InputError(f"its header states {rows} x {columns} values of up to {peak}")
    return _Header(kind == 2, rows, columns, peak, found.end())


def _binary_frames(path: Path, data: mmap.mmap) -> tuple[list[Frame], int]:
    """The whole images, which may follow one another, and the number of bytes left over."""
    frames: list[Frame] = []
    start = 0
    while (header := _header(data, start)) and not header.is_text:
        if (end := header.end + length(header.run)) > len(data):
            break
        space = _SPACE.match(data, end)
        after = space.end() if space else end
        if after > end and data[header.end - 1 : header.end + 1] == b"\r\n":
            raise InputError("its header ends with CR LF, so it is unclear at which byte the pixels begin")
        frames.append(Frame(functools.partial(_read_binary, path, header), (header.run,), len(frames)))
        start = after
    return frames, len(data) - start


def _read_binary(path: Path, header: _Header) -> Image:
    return _image(read_run(path, header.run)[:, :, 0].astype(header.dtype), header)


def _image(values: Array, header: _Header) -> Image:
    if (highest := int(values.max())) > header.peak:
        return Image(values, notes=(f"its values reach {highest}, above its maxval of {header.peak}",))
    return Image(values, bit_depth=header.peak.bit_length())


def _read_text(path: Path, header: _Header) -> Image:
    words = _COMMENT.sub(b"", path.read_bytes()[header.end :]).split()
    if len(words) != header.rows * header.columns:
        raise _miscount(header, len(words))
    if odd := next((word for word in words if not word.removeprefix(b"+").isdigit()), None):
        raise InputError(f"{odd[:20].decode('latin-1')!r} is among its values, and is not a whole number")
    values = [int(word) for word in words]
    if max(values) > np.iinfo(header.dtype).max:
        raise InputError(f"its values reach {max(values)}, far above its maxval of {header.peak}")
    return _image(np.array(values, header.dtype).reshape(header.rows, header.columns), header)


def _miscount(header: _Header, values: int) -> InputError:
    return InputError(f"its header promises {header.rows} x {header.columns} values, and it has {values}")


def _numbers(text: bytes, header: _Header) -> Iterator[re.Match[bytes]]:
    return (found for found in _COMMENT_OR_NUMBER.finditer(text, header.end) if found[1])


def _skeleton(path: Path, header: _Header) -> bytes:
    def blanked(found: re.Match[bytes]) -> bytes:
        return found[1].removesuffix(b"%d" % int(found[1])) + b"0" if found[1] else found[0]

    text = path.read_bytes()
    return text[: header.end] + _COMMENT_OR_NUMBER.sub(blanked, text[header.end :])
