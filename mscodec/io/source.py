"""An input as its format describes it: which files it consists of, its frames, and where their pixels lie.

Each module in `formats` makes a `Source` from the headers alone. That is all that the archive needs in
order to keep every other byte, without knowing what any of them means.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mscodec.errors import InputError

from .image import Image


class NoImageError(InputError):
    """The file is undamaged and of a readable format, but it holds something other than an image."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about files that do not say it themselves; see `read_image`."""

    shape: tuple[int, ...] | None = None
    dtype: Any = None
    pages: str | None = None
    stride: int | None = None
    skip: int = 0
    dataset: str | None = None
    mosaic: bool = False  # the user gave a filter array, so pages are frames by default


class Run(NamedTuple):
    """A box of an image's samples, as they lie uncompressed in one stretch of a file.

    Each triple is (rows, columns, bands). A frame counts as one band. If a run of a frame has three or four
    bands, the grey frame was saved as colour. Bytes that the strides step over are padding, and are kept.
    """

    offset: int  # of the box's lowest byte
    sample: str  # a numpy dtype such as "<u2", or one of `packing.PACKINGS`
    shape: tuple[int, int, int]
    strides: tuple[int, int, int]  # in bytes, and may be negative; packed samples use only the first
    corner: tuple[int, int, int] = (0, 0, 0)  # in the image
    part: int = 0  # which of the source's files


@dataclass(frozen=True)
class Part:
    """One file of a source.

    Compressed pixels have no runs. For such a file, `skeleton` returns everything but the pixels. `rebuilder`
    names the format whose `rebuild` function puts the pixels back into that skeleton.
    """

    path: Path
    rebuilder: str = ""
    skeleton: Callable[[], bytes] | None = None
    band: int | None = None  # the one band of the image that this file holds


@dataclass(frozen=True)
class Frame:
    """What becomes one coded file: a frame or a cube. It can be sent to another machine.

    `read` takes no longer in a long stack than in a short one.
    """

    read: Callable[[], Image]
    runs: tuple[Run, ...] = ()
    page: int | None = None  # its number, if the file is a stack of frames


@dataclass(frozen=True)
class Source:
    parts: tuple[Part, ...]  # the one with the pixels first, then headers and sidecars
    frames: Sequence[Frame]
    fault: str = ""  # if some of its frames are missing, why, and how many
    unrestorable: str = ""  # why the file cannot be rebuilt from its pixels, if it cannot
    principal: int | None = None  # the frame that `read_image` picks if the frames are unrelated images
