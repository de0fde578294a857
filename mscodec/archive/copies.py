"""The files that an archive holds as they are. A hidden list in each folder has their names and hashes."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import DamagedFileError, InputError, explain
from ..io import atomic
from ..io.files import reading
from . import naming
from .finding import folded
from .keeping import chunks_of, sha256_of
from .running import Outcome

LIST_NAME = ".mscodec-copies.json"


class Copy(NamedTuple):
    name: str  # the original's; the copy has another only if this one was taken
    modified: int  # nanoseconds since 1970
    sha256: str


def read_list(folder: Path) -> dict[str, Copy]:
    """By the copies' own names."""
    path = folder / LIST_NAME
    if not os.path.lexists(path):
        return {}
    with reading(path):
        data = path.read_bytes()
    try:
        listed = {name: Copy(**fields) for name, fields in json.loads(data)["copies"].items()}
        sound = all(_is_sound(name, copy) for name, copy in listed.items()) and data == _as_json(listed)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        sound = False
    if not sound:
        raise DamagedFileError(f"the list of copied files, {path}, is damaged")
    return listed


def _is_sound(name: str, copy: Copy) -> bool:
    typed = tuple(map(type, copy)) == (str, int, str)
    return typed and abs(copy.modified) < 1 << 63 and Path(name).name == name and name not in ("", "..")


def _as_json(listed: Mapping[str, Copy]) -> bytes:
    entries = {name: copy._asdict() for name, copy in sorted(listed.items())}
    checksum = hashlib.sha256(json.dumps(entries).encode()).hexdigest()
    return json.dumps({"copies": entries, "sha256": checksum}, indent=1).encode() + b"\n"


def copy_into(folder: Path, files: Mapping[Path, str], taken: set[str], force: bool) -> Iterator[Outcome]:
    """Copies files, each with the name to report, into one folder. `taken` are coded files' folded names."""
    try:
        listed = read_list(folder)
    except DamagedFileError as error:
        if not force:
            yield from (Outcome(origin, "failed", str(error)) for origin in files.values())
            return
        listed = {}
    before, outcomes = dict(listed), []
    for (path, origin), target in zip(files.items(), _targets(folder, list(files), taken), strict=True):
        try:
            with reading(path):
                status = path.stat()
            digest = sha256_of([path]).hex()
            if not force and (earlier := listed.get(target.name)) and earlier.sha256 != digest:
                raise naming.occupied(target, "it is the copy of another file")
            is_new = transfer(path, target, status.st_mtime_ns, digest, force)
            if is_new or target.name not in listed:
                listed[target.name] = Copy(path.name, status.st_mtime_ns, digest)
            size = status.st_size if is_new else 0
            outcomes.append(Outcome(origin, "copied" if is_new else "skipped", read=size, written=size))
        except (InputError, DamagedFileError) as error:
            outcomes.append(Outcome(origin, "failed", explain(error)))
    if listed != before:
        atomic.write_atomically(folder / LIST_NAME, _as_json(listed), overwrite=True)
    yield from outcomes


def _targets(folder: Path, paths: list[Path], taken: set[str]) -> list[Path]:
    own_names, used, names = {path.name for path in paths}, {*taken, LIST_NAME}, []
    for path in paths:
        name = path.name
        while folded(name) in used or (name != path.name and name in own_names):
            name += ".copy"
        used.add(folded(name))
        names.append(Path(name))
    return naming.as_spelt_in(folder, names)


def transfer(source: Path, target: Path, modified: int, sha256: str, force: bool) -> bool:
    """Copies a file and reads the copy back. Returns False if it was there already."""
    if os.path.lexists(target) and not force:
        if not target.is_file() or sha256_of([target]).hex() != sha256:
            raise naming.occupied(target, "its contents differ")
        return False
    with atomic.staged(target, chunks_of(source)) as spare:
        if sha256_of([spare]).hex() != sha256:
            raise DamagedFileError("its contents fail their checksum")
        atomic.publish(spare, target, force, modified)
    return True
