"""Recognises the folders that operating systems put on a card. The camera wrote none of their files."""

import re
from pathlib import Path

# These may hold the user's files, so they can be copied. Their images are not taken for frames.
_TRASH = re.compile(r"(?i:\$recycle\.bin)|RECYCLER|\.Trash(es|-\d+)?|[#@][Rr]ecycle|lost\+found")
# These change whenever the card is plugged in, so no archive could stay equal to them.
_BOOKKEEPING = re.compile(r"(?i:System Volume Information)|\.Spotlight-V100|\.fseventsd")


def system_folder(place: Path) -> Path | None:
    """Returns the outermost system folder on the way to `place`, or None if there is none."""
    for depth, name in enumerate(place.parts, start=1):
        if _TRASH.fullmatch(name) or _BOOKKEEPING.fullmatch(name):
            return Path(*place.parts[:depth])
    return None


def is_bookkeeping(place: Path) -> bool:
    folder = system_folder(place)
    return folder is not None and not _TRASH.fullmatch(folder.name)


def remark_on(folder: Path) -> str:
    if is_bookkeeping(folder):
        return "it is a system's own record of the disk, so it is passed over"
    return "it is a system's trash folder, so its files are not taken for frames"
