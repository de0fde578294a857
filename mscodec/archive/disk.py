"""Reads files whole, piece by piece, or to compute their hash."""

import contextlib
import hashlib
import mmap
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from mscodec.codec.fileformat.file import Data
from mscodec.io.files import reading
from mscodec.io.windows import patiently


def mapped(path: Path) -> Data:
    """Maps a file into memory, so that only the parts that are used are read."""
    with reading(path), path.open("rb") as file:
        with contextlib.suppress(ValueError, OSError):  # an empty file, or a disk that cannot map files
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return file.read()


def chunks_of(path: Path) -> Iterator[bytes]:
    with reading(path), patiently(lambda: path.open("rb")) as file:
        yield from iter(lambda: file.read(1 << 20), b"")


def sha256_of_chunks(chunks: Iterable[bytes | memoryview]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def sha256_of(paths: Iterable[Path]) -> str:
    """Hashes the contents of the files, one after the other."""
    return sha256_of_chunks(chunk for path in paths for chunk in chunks_of(path))


def sha256_on_disk(path: Path) -> str:
    """Hashes the file as the disk has it.

    Only Linux can be told to drop its cached copy first, so other systems may answer from their cache.
    """
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return sha256_of([path])
