"""Writes a file so that it appears whole or not at all."""

import contextlib
import errno
import os
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mscodec.errors import InputError, explain

from . import windows
from .windows import patiently

Chunks = Iterable[bytes | memoryview]
# How systems say that a folder cannot be synced.
_NOT_SUPPORTED = (
    errno.EINVAL,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.ENOSYS,
    errno.ENOTTY,
    errno.EPERM,
    errno.EACCES,
)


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
    with staged(path, [data]) as spare:
        publish(spare, path, overwrite)


@contextlib.contextmanager
def staged(path: Path, chunks: Chunks) -> Iterator[Path]:
    """Writes a hidden file beside `path`, and forces it onto the disk. It is deleted when the block ends."""
    spare = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            if not _write_unnamed(spare, chunks):
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
                _write(os.open(spare, flags, 0o666), chunks)
        yield spare
    except BaseException as error:
        if complaint := _discard(spare):
            if isinstance(error, Exception):
                raise InputError(f"{explain(error)}; {complaint}") from error
            warnings.warn(complaint, stacklevel=1)  # an interruption must not become an error
        raise
    if complaint := _discard(spare):
        raise InputError(complaint)


def _discard(spare: Path) -> str:
    """Deletes a staged file. If that fails, it returns a message for the user."""
    try:
        patiently(spare.unlink)
    except OSError as error:
        if os.path.lexists(spare):
            return f"the temporary file {spare} cannot be removed ({error.strerror}), so delete it later"
    return ""


def publish(spare: Path, path: Path, overwrite: bool, modified: int | None = None) -> None:
    """Gives a staged file its name, and a modification time in nanoseconds."""
    with writing(path):
        if modified is not None:
            patiently(lambda: os.utime(spare, ns=(modified, modified)))
        if windows.IS_WINDOWS:
            try:
                patiently(lambda: windows.move(spare, path, overwrite))
            except FileExistsError:
                raise ExistsError(path) from None
        elif overwrite or not _link(spare, path):
            refuse_existing(path, overwrite)
            spare.replace(path)


def remove(path: Path) -> None:
    """Deletes a file, if it is there."""
    with writing(path):
        patiently(lambda: path.unlink(missing_ok=True))


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Makes an empty temporary folder, which is deleted when the block ends."""
    folder = tempfile.TemporaryDirectory()
    try:
        yield Path(folder.name)
    finally:
        patiently(folder.cleanup)


def is_leftover(name: str) -> bool:
    """Whether this is the name of a staged file. Only a killed process leaves one behind."""
    return bool(re.fullmatch(r"\.[0-9a-f]{16}\.part", name))


def require_folder(path: Path) -> None:
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"several files need a folder to go into, but {path} is not a folder")


def sync_file(path: Path) -> None:
    with writing(path), patiently(lambda: path.open("ab")) as file:
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Forces a folder's list of names onto the disk, if the system can do that."""
    with writing(folder):
        if windows.IS_WINDOWS:
            windows.flush_folder(folder)
            return
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
                _empty_drive_cache(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if error.errno not in _NOT_SUPPORTED:
                raise


def _empty_drive_cache(descriptor: int) -> None:
    """On macOS, fsync only hands data to the drive. This slow call makes the drive write out its cache."""
    if sys.platform == "darwin":
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _write(descriptor: int, chunks: Chunks, then: Callable[[], object] = lambda: None) -> None:
    with os.fdopen(descriptor, "wb") as file:
        for chunk in chunks:
            file.write(chunk)
        file.flush()
        os.fsync(descriptor)
        then()


def _write_unnamed(path: Path, chunks: Chunks) -> bool:
    """Writes a file first and names it afterwards, so that even a killed process leaves no partial file.

    Only Linux can do this. Elsewhere it returns False.
    """
    try:
        descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (AttributeError, OSError):
        return False

    def name() -> None:
        try:
            # Any src_dir_fd makes Python call linkat, which alone can follow the link in /proc.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor, follow_symlinks=True)
        except OSError:  # without /proc, copy the unnamed file, since `chunks` is used up
            os.lseek(descriptor, 0, os.SEEK_SET)
            copy = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            _write(copy, iter(lambda: os.read(descriptor, 1 << 20), b""))

    _write(descriptor, chunks, name)
    return True


def _link(source: Path, target: Path) -> bool:
    """Names a file by linking it.

    Unlike a rename, a link never replaces a file that has just appeared. Returns False if it fails, as on a
    file system without links.
    """
    try:
        os.link(source, target)
    except OSError:
        return False
    return True
