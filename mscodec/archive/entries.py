"""An index's entry for one source. It lists the original files, and the archive's files that hold them."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from mscodec.errors import InputError
from mscodec.io.files import reading

from .disk import sha256_of

# The forms in which an archive holds a source, the most faithful first. Indexes store these words.
COPY, LOSSLESS, LOSSY, PIXELS = FORMS = ("copy", "lossless", "lossy", "pixels")


class Original(NamedTuple):
    """A file of the card."""

    name: str
    size: int
    modified: int  # nanoseconds since 1970
    sha256: str

    @classmethod
    def of(cls, path: Path, name: str) -> "Original":
        with reading(path):
            status = path.stat()
        return cls(name, status.st_size, status.st_mtime_ns, sha256_of([path]))

    def check_unchanged(self, path: Path) -> None:
        """Raises an error if the file has changed, as it does while a camera is still writing it."""
        with reading(path):
            status = path.stat()
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            raise InputError(f"{path}: it changed while it was read")


class Stored(NamedTuple):
    """A file of the archive."""

    name: str
    sha256: str  # empty if no index lists it


class Entry(NamedTuple):
    form: str
    originals: tuple[Original, ...]
    stored: tuple[Stored, ...]  # one file, or the frames of a stack in order
    exact: bool | None = None  # whether a trial restore gave the same bytes; None if there was none

    @property
    def key(self) -> str:
        """The first stored name identifies an entry, since no two entries of a folder share a stored file."""
        return self.stored[0].name

    def to_json(self) -> dict[str, Any]:
        return {
            "form": self.form,
            "originals": [original._asdict() for original in self.originals],
            "stored": [stored._asdict() for stored in self.stored],
            "exact": self.exact,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Entry":
        """Raises KeyError, TypeError or ValueError for anything that `to_json` could not have written."""
        originals = tuple(Original(**original) for original in fields["originals"])
        stored = tuple(Stored(**stored) for stored in fields["stored"])
        entry = cls(fields["form"], originals, stored, fields["exact"])
        is_sound = (
            entry.form in FORMS
            and min(len(originals), len(stored)) > 0
            and all(tuple(map(type, original)) == (str, int, int, str) for original in originals)
            and all(abs(original.modified) < 1 << 63 for original in originals)
            and all(is_plain_name(name) and isinstance(sha256, str) and sha256 for name, sha256 in stored)
        )
        if not is_sound:
            raise ValueError("not an entry")
        return entry


def is_plain_name(name: object) -> bool:
    """Whether this is a bare file name, which cannot lead out of its folder."""
    if not isinstance(name, str) or name in ("", ".", "..") or "\0" in name:
        return False
    return os.path.basename(name) == name  # noqa: PTH119
