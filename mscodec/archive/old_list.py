"""Archives from before the index list only their copies, in a hidden file in each folder."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from mscodec.errors import DamagedFileError
from mscodec.io.files import reading

from .entries import COPY, Entry

NAME = ".mscodec-copies.json"


def read(folder: Path) -> list[Entry]:
    path = folder / NAME
    if not os.path.lexists(path):
        return []
    with reading(path):
        data = path.read_bytes()
    try:
        copies = json.loads(data)["copies"]
        checksum = hashlib.sha256(json.dumps(copies).encode()).hexdigest()
        if data != json.dumps({"copies": copies, "sha256": checksum}, indent=1).encode() + b"\n":
            raise ValueError("not as it was written")
        return [_entry(folder / name, name, original) for name, original in copies.items()]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise DamagedFileError(f"the list of copied files, {path}, is damaged") from None


def _entry(path: Path, name: str, original: dict[str, Any]) -> Entry:
    size = path.stat().st_size if path.is_file() else 0  # the list has none
    stored = {"name": name, "sha256": original["sha256"]}
    return Entry.from_json(
        {"form": COPY, "originals": [original | {"size": size}], "stored": [stored], "exact": True}
    )
