"""Finds the sources among a card's files. It reads only their headers."""

from dataclasses import dataclass, field
from pathlib import Path

from mscodec.errors import InputError
from mscodec.io.files import RAW, READABLE, scan
from mscodec.io.formats import envi
from mscodec.io.source import NoImageError, ReadOptions

from .walk import Found


@dataclass(eq=False)
class Input:
    """A source: its files, and the frames that it should give."""

    path: Path
    place: Path  # below the card's folder
    files: list[Path]
    pages: list[int | None] = field(default_factory=list)
    fault: str = ""  # why some frames are missing; the others are coded, but the run fails
    refusal: str = ""  # why it, or a frame of it, cannot be coded
    holds_no_image: bool = False

    @property
    def name(self) -> str:
        return self.place.as_posix()

    @property
    def is_stack(self) -> bool:
        return self.pages not in ([], [None])


def survey(found: Found, options: ReadOptions) -> list[Input]:
    """ENVI headers are looked at first, so that their data files are not taken for separate sources."""
    wanted, inputs, claimed = found.wanted(READABLE), {}, set[Path]()
    for path in sorted(wanted, key=lambda path: path.suffix.lower() != ".hdr"):
        if path not in claimed:
            inputs[path] = _look_at(path, wanted[path], options)
            claimed.update(inputs[path].files)
    return [inputs[path] for path in wanted if path in inputs]


def _look_at(path: Path, place: Path, options: ReadOptions) -> Input:
    try:
        source = scan(path, options)
    except InputError as error:
        data = envi.data_of(path) if path.suffix.lower() == ".hdr" else None
        files = [path, data] if data and data.suffix.lower() in RAW else [path]
        return Input(path, place, files, refusal=str(error), holds_no_image=isinstance(error, NoImageError))
    files, pages = [part.path for part in source.parts], [frame.page for frame in source.frames]
    return Input(path, place, files, pages, source.fault)
