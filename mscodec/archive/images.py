"""Finds the raw frames in image files that are not coded."""

from pathlib import Path

from mscodec.errors import InputError
from mscodec.io.files import READABLE, scan
from mscodec.io.source import ReadOptions, Source

from .names import SECONDARY
from .walk import Found, absolute


def scan_images(found: Found, reading: ReadOptions, output: Path | None = None) -> list[Source]:
    """Describes each image file. It raises an error if any frame cannot be reached."""
    scanned = [scan(path, reading) for path in _image_files(found, output)]
    faults = [
        f"{problem.name}: {problem.message}" for problem in found.problems if problem.status == "failed"
    ]
    faults += [f"{one.parts[0].path}: {one.fault}" for one in scanned if one.fault]
    if faults:
        raise InputError(faults[0])
    return list({one.parts[0].path: one for one in scanned}.values())  # an ENVI pair is found twice


def _image_files(found: Found, output: Path | None) -> list[Path]:
    """Selects the files to read as frames.

    Formats that often hold previews or tables are used only if the user named the file, or if there is no
    other file.
    """
    files = [path for path in found.wanted(READABLE) if not output or path != absolute(output)]
    chosen = [path for path in files if path in found.named or path.suffix.lower() not in SECONDARY] or files
    if not chosen:
        raise InputError(f"the input holds no file that ends in {' '.join(READABLE)}")
    return chosen
