"""What one folder of an archive should hold. docs/format-index.md gives the layout.

The *index* is a journal with a line of JSON for each change. Lines are only ever added, so killing the
process loses no earlier line, and a change costs the same however long the journal is.

A *seal* holds the length and the hashes of a journal at one moment. It is kept beside the journal, and also
in the journal of the folder above. No part of an archive can therefore be lost or exchanged unnoticed.
"""

import contextlib
import hashlib
import json
import os
import secrets
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mscodec.errors import UnsupportedError
from mscodec.io import atomic
from mscodec.io.files import reading
from mscodec.io.windows import patiently

from . import old_list
from .entries import Entry, is_plain_name
from .walk import composed

INDEX_NAME, SEAL_NAME = ".mscodec-index", ".mscodec-seal"
OWN_NAMES = (INDEX_NAME, SEAL_NAME, old_list.NAME)
_LAYOUT = 1
_NOT_A_RECORD = (ValueError, TypeError, KeyError, AttributeError, RecursionError)


class Seal(NamedTuple):
    length: int  # of the journal
    sha256: str  # of those bytes
    contents: str  # a digest of the originals that the journal lists, including those in subfolders


class Index:
    """A folder's index. If the folder has none, the index is empty and `exists` is False."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._load()

    def _load(self) -> None:
        self.entries: dict[str, Entry] = {}  # by their keys
        self.subfolders: dict[str, Seal] = {}
        self.expected: set[str] = set()  # what a run has set out to store; a subfolder's name ends in "/"
        self.meant_gaps: list[range] = []  # in a recording's numbers
        self._holders: dict[str, str] = {}  # from a stored file's name to its entry's key
        self._sources: dict[str, set[str]] = defaultdict(set)  # from an original's name to its entries' keys
        self._journal = _read_if_there(self.folder / INDEX_NAME)
        self._seal_text = _read_if_there(self.folder / SEAL_NAME)
        self._is_open = False
        for line in (self._journal or b"").splitlines():
            # A killed run may leave half a line, which is skipped. The seal reveals any other damage.
            with contextlib.suppress(*_NOT_A_RECORD):
                self._apply(json.loads(line))
        if not self.exists:
            for entry in old_list.read(self.folder):
                self._add(entry)

    @property
    def exists(self) -> bool:
        return self._journal is not None or self._seal_text is not None

    def holder_of(self, stored_name: str) -> Entry | None:
        key = self._holders.get(composed(stored_name))
        return None if key is None else self.entries[key]

    def entries_for(self, original_name: str) -> list[Entry]:
        return [self.entries[key] for key in sorted(self._sources.get(composed(original_name), ()))]

    def kept_seal(self) -> Seal | None:
        with contextlib.suppress(*_NOT_A_RECORD):
            return _seal_from(json.loads(self._seal_text or b""))
        return None

    def continues(self, seal: Seal) -> bool:
        """Whether this is the journal that was sealed, with or without later lines."""
        return hashlib.sha256((self._journal or b"")[: seal.length]).hexdigest() == seal.sha256

    def accounts_for(self, seal: Seal | None) -> bool:
        """Whether everything that the seal covered is still listed, in the same journal or in a new one."""
        return seal is None or self.continues(seal) or self.current_seal().contents == seal.contents

    @property
    def is_trustworthy(self) -> bool:
        seal = self.kept_seal()
        return seal is None or self.continues(seal)

    def fault(self) -> str:
        """What is wrong with the index itself, if anything."""
        seal = self.kept_seal()
        if not self.exists:
            return ""
        if self._journal is None:
            return f"its index, {INDEX_NAME}, is missing"
        if seal is None:
            return f"{SEAL_NAME} is missing or damaged, or an encode has not finished; run encode again"
        if not self.continues(seal):
            return f"its index, {INDEX_NAME}, does not match {SEAL_NAME}"
        if seal.length < len(self._journal):
            return f"{INDEX_NAME} has unsealed lines, as when an encode has not finished; run encode again"
        return "" if self._seal_text == _line(self.current_seal()._asdict()) else f"{SEAL_NAME} is damaged"

    def current_seal(self) -> Seal:
        journal = self._journal or b""
        originals = {(composed(o.name), o.sha256) for entry in self.entries.values() for o in entry.originals}
        subfolders = {(f"{name}/", seal.contents) for name, seal in self.subfolders.items()}
        contents = hashlib.sha256(_line(sorted(originals | subfolders))).hexdigest()
        return Seal(len(journal), hashlib.sha256(journal).hexdigest(), contents)

    # Each change is a record, which is written to the journal and then applied.

    def create(self) -> None:
        """Makes the folder and the journal, unless they are there."""
        if self._journal is None:
            # The random id distinguishes this folder from any other, even while both are empty.
            records = [{"index": _LAYOUT, "id": secrets.token_hex(8)}]
            records += [{"entry": entry.to_json()} for entry in self.entries.values()]  # of an old list
            with contextlib.suppress(atomic.ExistsError):  # another run was quicker
                atomic.write_atomically(self.folder / INDEX_NAME, b"".join(map(_line, records)))
            self._load()

    def expect(self, names: Iterable[str]) -> None:
        known = self.expected | {f"{name}/" for name in self.subfolders}
        new = [name for name in map(composed, names) if name not in known and not self._sources.get(name)]
        if new:
            self._write({"expect": new})

    def withdraw(self, name: str) -> None:
        if composed(name) in self.expected:
            self._write({"withdraw": composed(name)})

    def add(self, entry: Entry) -> None:
        """Adds an entry. It replaces any entry that lists one of the same stored files."""
        if self.entries.get(entry.key) != entry:
            self._write({"entry": entry.to_json()})

    def remove(self, entry: Entry) -> None:
        self._write({"remove": entry.key})

    def set_subfolder(self, name: str, seal: Seal | None) -> None:
        if self.subfolders.get(composed(name)) != seal:
            self._write({"folder": composed(name), "seal": seal and seal._asdict()})

    def allow_gap(self, numbers: range) -> None:
        self._write({"gap": [numbers.start, numbers.stop]})

    def flush(self) -> None:
        """Forces the journal onto the disk, and reads it back with whatever other runs have added."""
        if self._is_open:
            atomic.sync_file(self.folder / INDEX_NAME)
        self._load()

    def seal(self) -> Seal:
        """Writes the seal of the journal, and returns it. Call `flush` first."""
        while self._seal_text != (text := _line(self.current_seal()._asdict())):
            atomic.write_atomically(self.folder / SEAL_NAME, text, overwrite=True)
            before = self._journal
            self._load()
            if self._journal == before:  # else another run has added lines meanwhile
                break
        atomic.remove(self.folder / old_list.NAME)  # the journal has its entries
        atomic.sync_folder(self.folder)
        return self.current_seal()

    def _write(self, record: dict[str, Any]) -> None:
        path = self.folder / INDEX_NAME
        # The leading newline ends any half line that a killed run or a full disk has left.
        with atomic.writing(path), patiently(lambda: path.open("ab", buffering=0)) as file:
            line = b"\n" + _line(record)
            while line:
                line = line[file.write(line) :]
        self._is_open = True
        self._apply(record)

    def _apply(self, record: dict[str, Any]) -> None:
        match record:
            case {"index": int(layout)} if layout > _LAYOUT:
                raise UnsupportedError(f"its index has layout {layout}, which this mscodec cannot read")
            case {"expect": list(names)}:
                self.expected.update(name for name in names if isinstance(name, str))
            case {"withdraw": str(name)}:
                self.expected.discard(name)
            case {"entry": fields}:
                self._add(Entry.from_json(fields))
            case {"remove": str(key)}:
                self._remove(self.entries[key])
            case {"folder": name, "seal": None}:
                del self.subfolders[name]
            case {"folder": name, "seal": fields} if is_plain_name(name):
                self.subfolders[name] = _seal_from(fields)
                self.expected.discard(f"{name}/")
            case {"gap": [int(start), int(stop)]}:
                self.meant_gaps.append(range(start, stop))

    def _add(self, entry: Entry) -> None:
        for stored in entry.stored:
            if earlier := self.holder_of(stored.name):
                self._remove(earlier)
        self.entries[entry.key] = entry
        self._holders |= {composed(stored.name): entry.key for stored in entry.stored}
        for original in entry.originals:
            self._sources[composed(original.name)].add(entry.key)
            self.expected.discard(composed(original.name))

    def _remove(self, entry: Entry) -> None:
        del self.entries[entry.key]
        for stored in entry.stored:
            self._holders.pop(composed(stored.name), None)
        for original in entry.originals:
            self._sources[composed(original.name)].discard(entry.key)


def _seal_from(fields: dict[str, Any]) -> Seal:
    seal = Seal(**fields)
    if tuple(map(type, seal)) != (int, str, str):
        raise ValueError("not a seal")
    return seal


def _line(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _read_if_there(path: Path) -> bytes | None:
    if not os.path.lexists(path):
        return None
    with reading(path):
        return patiently(path.read_bytes)
