"""Writes a file so that it appears whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError


class ExistsError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} exists; use --force, or overwrite=True, to replace it")
        self.path = path

    def __reduce__(self) -> tuple[type["ExistsError"], tuple[Path]]:
        return ExistsError, (self.path,)


def refuse_existing(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise ExistsError(path)


def write_atomically(path: Path, data: bytes | memoryview, overwrite: bool = False) -> None:
    refuse_existing(path, overwrite)
    spare = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not _write_unnamed(spare, data):
            _write(
                os.open(spare, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666), data
            )
        if overwrite or not _link(spare, path):
            refuse_existing(path, overwrite)
            spare.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            spare.unlink()


def _write(descriptor: int, data: bytes | memoryview, then: Callable[[], object] = lambda: None) -> None:
    with os.fdopen(descriptor, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(descriptor)
        then()


def _write_unnamed(path: Path, data: bytes | memoryview) -> bool:
    """On Linux a file can get its name after its contents, so that even a killed process leaves no part."""
    try:
        descriptor = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except (AttributeError, OSError):
        return False

    def name() -> None:
        with contextlib.suppress(OSError):
            # Any src_dir_fd makes Python call linkat, which alone can follow the link in /proc.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor, follow_symlinks=True)

    _write(descriptor, data, name)
    return path.exists()


def _link(source: Path, target: Path) -> bool:
    """Unlike a rename, a link never replaces a file that has just appeared. Some file systems lack them."""
    try:
        os.link(source, target)
    except OSError:
        return False
    return True
