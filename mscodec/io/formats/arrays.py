"""Code shared by the formats that hold plain arrays.

Such a file does not say which arrays are images, or what their axes mean.
"""

import functools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, InputError, LimitError
from mscodec.support import Array
from mscodec.support.checks import whole_number

from .. import extras
from ..image import Image
from ..runs import as_bytes, length, read_run
from ..source import Frame, NoImageError, ReadOptions, Run

_LEAST_SIDE = 8  # anything narrower is taken for a table
_MOST_BITS = 16
NO_IMAGE = (
    f"it holds no image: no array of 2 or 3 axes, at least {_LEAST_SIDE} x {_LEAST_SIDE}, "
    f"with whole numbers of up to {_MOST_BITS} bits"
)
_SAMPLES = [order + kind for order in "<>|" for kind in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8")]
_SAMPLES += [order + kind for order in "<>" for kind in ("f2", "f4", "f8")]
# A file may declare this many bytes of pixels, or this many for each byte of its own.
_ANY_FILE_MAY_HOLD, _MOST_COMPRESSION = 1 << 28, 2000


@dataclass(frozen=True)
class Arrangement:
    """How images lie in an array that is stored with its last axis running fastest."""

    sample: str
    shape: tuple[int, ...]  # of one image, as stored
    axes: tuple[int, ...]  # the stored axes that are its rows, columns and bands
    count: int | None = None  # how many images lie along an extra first axis, if there is one

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.shape if self.count is None else (self.count, *self.shape)

    @property
    def image_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.sample).itemsize

    @property
    def total_bytes(self) -> int:
        return self.image_bytes * (self.count or 1)

    @property
    def indices(self) -> list[Any]:
        """The index that selects each image from the array."""
        return [...] if self.count is None else list(range(self.count))

    def page(self, index: Any) -> int | None:
        return index if (self.count or 1) > 1 else None

    def run(self, offset: int) -> Run:
        item = np.dtype(self.sample).itemsize
        rows, columns, bands = (*(self.shape[axis] for axis in self.axes), 1)[:3]
        down, across, deep = (*(item * math.prod(self.shape[axis + 1 :]) for axis in self.axes), item)[:3]
        return Run(offset, self.sample, (rows, columns, bands), (down, across, deep))

    def image(self, stored: Array, notes: tuple[str, ...], metadata: dict[str, Any] | None = None) -> Image:
        return Image(np.ascontiguousarray(stored.transpose(self.axes)), metadata or {}, notes=notes)

    def stored(self, images: Iterator[Array]) -> Iterator[Array]:
        """Checks the images, and turns each back into a part of the stored array."""
        run = self.run(0)
        for _ in range(self.count or 1):
            image = next(images, None)
            if image is None or np.atleast_3d(image).shape != run.shape:
                raise DamagedFileError("the stored layout of the source does not fit the images")
            typed = as_bytes(np.atleast_3d(image), run).view(self.sample)
            typed = typed.reshape(run.shape[: len(self.axes)])
            yield np.ascontiguousarray(typed.transpose(np.argsort(self.axes)))

    def is_in(self, array: Any, images: Iterator[Array]) -> bool:
        """Whether a library's array has this type and shape, and holds the next images."""
        if (np.dtype(array.dtype).str, tuple(array.shape)) != (self.sample, self.whole_shape):
            return False
        indices = range(self.count) if self.count else [...]
        pairs = zip(indices, self.stored(images), strict=True)
        return all(np.array_equal(array[index], part) for index, part in pairs)


def library(name: str) -> ModuleType:
    return extras.load(name, "this format", NoImageError)


def arrange(dtype: Any, shape: tuple[int, ...], meaning: str) -> Arrangement:
    """`meaning` has a letter for each stored axis: f for frames, r for rows, c for columns, b for bands."""
    count, shape = (shape[0], shape[1:]) if meaning[0] == "f" else (None, shape)
    within = meaning.removeprefix("f")
    axes = tuple(within.index(axis) for axis in "rcb" if axis in within)
    return Arrangement(np.dtype(dtype).str, tuple(shape), axes, count)


def wants_frames(options: ReadOptions) -> bool:
    return options.pages == "frames" or (options.mosaic and options.pages is None)


def assumption(name: str, arrangement: Arrangement, options: ReadOptions) -> tuple[str, ...]:
    """A note on how three axes were understood, unless the user has said it."""
    if options.pages or len(arrangement.whole_shape) != 3:
        return ()
    rows, columns, bands = arrangement.run(0).shape
    if arrangement.count is None:
        taken, other = f"a cube of {bands} bands", "frames"
    else:
        taken, other = f"{arrangement.count} frames", "bands"
    return (f"{name} is taken for {taken} of {rows} x {columns}; --pages {other} says otherwise",)


def could_be_image(dtype: Any, shape: tuple[int, ...], options: ReadOptions) -> bool:
    dimensions = (2, 3, 4) if options.pages == "frames" else (2, 3)
    return np.dtype(dtype).str in _SAMPLES and len(shape) in dimensions and 0 not in shape


def choose(
    found: Mapping[str, Arrangement], slabs: Callable[[str], Iterable[Array]], path: Path, wanted: str | None
) -> tuple[str, tuple[str, ...]]:
    """Picks the array that the user named, or else the largest that can be coded. A note names the others."""
    if wanted is not None:
        if (name := wanted.lstrip("/")) not in found:
            raise InputError(f"it has no image named {wanted!r}; it has {', '.join(found) or 'none'}")
        check_size([found[name]], path)
        return name, ()
    names = [name for name in found if not is_table(found[name])]
    for name in sorted(names, key=lambda name: -math.prod(found[name].whole_shape)):
        check_size([found[name]], path)
        if can_be_coded(np.dtype(found[name].sample), slabs(name)):
            others = ", ".join(other for other in names if other != name)
            return name, (f"{name} is read, not {others}; --dataset picks another",) if others else ()
    raise NoImageError(NO_IMAGE)


def is_table(arrangement: Arrangement) -> bool:
    return min(arrangement.run(0).shape[:2]) < _LEAST_SIDE


def check_size(arrangements: Sequence[Arrangement], path: Path) -> None:
    size = path.stat().st_size
    most_bytes = max(_ANY_FILE_MAY_HOLD, size * _MOST_COMPRESSION)
    images = sum(one.count or 1 for one in arrangements)
    if sum(one.total_bytes for one in arrangements) > most_bytes or images > size:
        values = sum(math.prod(one.whole_shape) for one in arrangements)
        raise InputError(f"it declares {values:,} values, more than its {size:,} bytes can hold")


def can_be_coded(dtype: np.dtype[Any], slabs: Iterable[Array]) -> bool:
    if dtype.kind != "f" and dtype.itemsize * 8 <= _MOST_BITS:
        return True
    for slab in slabs:
        if not np.isfinite(slab).all() or (dtype.kind == "f" and (slab != np.rint(slab)).any()):
            return False
        low, high = int(slab.min()), int(slab.max())
        if (max(high, ~low).bit_length() + 1 if low < 0 else high.bit_length()) > _MOST_BITS:
            return False
    return True


def frames_at(path: Path, offset: int, arrangement: Arrangement, notes: tuple[str, ...]) -> list[Frame]:
    """The frames of an array that lies uncompressed in the file."""
    if offset + arrangement.total_bytes > path.stat().st_size:
        raise InputError("it is cut short")
    frames = []
    first = arrangement.run(offset)
    for number in range(arrangement.count or 1):
        run = first._replace(offset=offset + number * length(first))
        read = functools.partial(_read, path, run, len(arrangement.axes), notes)
        frames.append(Frame(read, (run,), arrangement.page(number)))
    return frames


def _read(path: Path, run: Run, dimensions: int, notes: tuple[str, ...]) -> Image:
    return Image(read_run(path, run).reshape(run.shape[:dimensions]), notes=notes)


def write_skeleton(arrangement: Arrangement, body: bytes, **fields: Any) -> bytes:
    """A skeleton is a line of JSON, followed by the bytes that it describes."""
    return join_skeleton(asdict(arrangement) | fields, body)


def join_skeleton(fields: dict[str, Any], body: bytes) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n" + body


def read_skeleton(skeleton: bytes, limits: Limits) -> tuple[Arrangement, dict[str, Any], bytes]:
    """Checks the arrangement, but none of the other fields."""
    fields, body = split_skeleton(skeleton)
    return read_arrangement(fields, limits), fields, body


def split_skeleton(skeleton: bytes) -> tuple[dict[str, Any], bytes]:
    line, _, body = skeleton.partition(b"\n")
    try:
        if not isinstance(fields := json.loads(line), dict):
            raise ValueError("it describes no image")
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"the stored layout of the source is damaged: {error}") from None
    return fields, body


def read_arrangement(fields: Any, limits: Limits) -> Arrangement:
    try:
        shape = tuple(whole_number("a side", side, 1, 1 << 48) for side in fields["shape"])
        axes = tuple(whole_number("an axis", axis, 0, 2) for axis in fields["axes"])
        count = fields["count"]
        count = count if count is None else whole_number("the count", count, 1, 1 << 48)
        if fields["sample"] not in _SAMPLES or len(shape) < 2 or sorted(axes) != list(range(len(shape))):
            raise ValueError("it describes no image")
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedFileError(f"the stored layout of the source is damaged: {error}") from None
    if math.prod(shape) > limits.samples:
        raise LimitError(f"the stored layout declares more than the limit of {limits.samples:,} samples")
    return Arrangement(fields["sample"], shape, axes, count)


def counts(values: Any, most: int) -> list[int]:
    """Checks a skeleton's list of lengths or positions, and returns it."""
    if not isinstance(values, list) or not all(type(value) is int and 0 <= value <= most for value in values):
        raise DamagedFileError("the stored layout of the source has a length or position out of range")
    return values
