"""A file of the kernel cache: a checksum, then the contents.

The checksum covers the key too, so a sound file under the wrong name fails as a damaged one does.
"""

import contextlib
import hashlib
import os
from pathlib import Path

_CHECKSUM_SIZE = hashlib.sha256().digest_size


def read(path: Path, key: bytes) -> bytes | None:
    """The contents, or None on any doubt."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, contents = data[:_CHECKSUM_SIZE], data[_CHECKSUM_SIZE:]
    return contents if checksum == _checksum(key, contents) else None


def write(path: Path, key: bytes, contents: bytes) -> None:
    """The file appears whole or not at all."""
    draft = path.with_name(f"{os.urandom(16).hex()}.part")  # tempfile's would be unreadable to others
    try:
        draft.write_bytes(_checksum(key, contents) + contents)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _checksum(key: bytes, contents: bytes) -> bytes:
    return hashlib.sha256(key + contents).digest()
