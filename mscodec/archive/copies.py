"""The files that an archive holds as they are."""

import os
from pathlib import Path

from mscodec.errors import DamagedFileError
from mscodec.io import atomic

from .disk import chunks_of, sha256_of, sha256_on_disk
from .entries import Original
from .names import occupied


def transfer(source: Path, target: Path, original: Original, force: bool) -> bool:
    """Copies a file and reads the copy back. Returns False if it was there already."""
    if os.path.lexists(target) and not force:
        if not target.is_file() or sha256_of([target]) != original.sha256:
            raise occupied(target, "its contents differ")
        return False
    with atomic.staged(target, chunks_of(source)) as spare:
        if sha256_on_disk(spare) != original.sha256:
            raise DamagedFileError(f"the copy of {source} does not have the hash that was read before")
        atomic.publish(spare, target, force, original.modified)
    return True
