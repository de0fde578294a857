"""Where the kernel cache is."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba


def searched(name: str) -> Iterator[Path]:
    """The folders that may hold entries: any read-only ones, up to the one that takes new entries."""
    for root in roots():
        yield root / name
        if _is_writable(root / name):
            return


def first_writable(name: str) -> Path | None:
    return next((root / name for root in roots() if _is_writable(root / name)), None)


def roots() -> Iterator[Path]:
    """The places for a cache, the most wanted first."""
    if chosen := os.environ.get("MSCODEC_CACHE_DIR"):
        yield Path(chosen)
    if chosen := getattr(numba.config, "CACHE_DIR", None):
        yield Path(chosen) / "mscodec"
    with contextlib.suppress(RuntimeError):  # no home folder
        yield _user_caches() / "mscodec"
    with contextlib.suppress(OSError):
        if sys.platform == "win32":  # where each user has a temporary folder
            yield Path(tempfile.gettempdir()) / "mscodec"
        else:
            fallback = Path(tempfile.gettempdir()) / f"mscodec-{os.getuid()}"
            fallback.mkdir(mode=0o700, exist_ok=True)
            status = fallback.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache holds code
                yield fallback


def _user_caches() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path.home() / ".cache"


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile: on Windows it tries name after name in a folder that refuses them all.
        probe = folder / f"{os.urandom(8).hex()}.part"
        try:
            probe.write_bytes(b"a full disk still takes empty files")
        finally:
            probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True
