"""Decides whether a path is ours. Other programs ask this about everything that they open."""

import itertools
import os
from pathlib import Path

from mscodec.archive.index import INDEX_NAME
from mscodec.archive.names import CONTAINER_OF
from mscodec.recording.frame_file import is_ours

_FILES_TRIED = 8  # more than one, so that a damaged frame or a preview does not hide a recording


def claims(name: object) -> bool:
    """Whether this is a file that mscodec wrote, a folder of such files, or a folder of an archive.

    Subfolders are not searched, since the folder may be another program's, with millions of files.
    """
    if not isinstance(name, str | os.PathLike):
        return False
    path = Path(os.path.expanduser(name))  # noqa: PTH111
    try:
        if not path.is_dir():
            return _is_our_frame(path)
        if (path / INDEX_NAME).exists():
            return True
        with os.scandir(path) as entries:
            files = (entry for entry in entries if _has_our_extension(entry.name) and entry.name[0] != ".")
            return any(_is_our_frame(Path(file)) for file in itertools.islice(files, _FILES_TRIED))
    except OSError:  # such as a folder that may not be read, or text that is too long to be a name
        return False


def _has_our_extension(name: str) -> bool:
    return Path(name).suffix.lower() in CONTAINER_OF


def _is_our_frame(path: Path) -> bool:
    return _has_our_extension(path.name) and path.is_file() and is_ours(path)
