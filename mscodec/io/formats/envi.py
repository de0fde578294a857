"""ENVI: a text header beside a raw cube."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support.text import read_text

from ..image import Image, beside
from ..runs import length, read_run
from ..source import Frame, Part, Run, Source

DATA_EXTENSIONS = ("", ".img", ".raw", ".dat", ".bin", ".bsq", ".bil", ".bip")
TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": "blr", "bil": "lbr", "bip": "lrb"}  # bands, lines, and samples along a row
LAYOUT = ("samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order")
# The bytes before and after each step along the slowest axis, and along the middle one.
_FRAME_OFFSETS = ("major frame offsets", "minor frame offsets")
OF_THE_DATA_FILE = (*LAYOUT, *_FRAME_OFFSETS, "file compression")  # untrue of any other copy of the pixels
_COMPLEX_TYPES = (6, 9)
# Fields that turn stored numbers into physical ones, each with the value that changes nothing.
_CALIBRATION = {
    "data gain values": 1,
    "data offset values": 0,
    "data reflectance gain values": 1,
    "data reflectance offset values": 0,
    "reflectance scale factor": 1,
}
_NANOMETRES = {
    "nm": 1,
    "nanometer": 1,
    "nanometre": 1,
    "um": 1e3,
    "\u00b5m": 1e3,
    "\u03bcm": 1e3,
    "micrometer": 1e3,
    "micrometre": 1e3,
    "micron": 1e3,
}
_TIFF = (".tif", ".tiff", ".btf")
# Previews and notes often share the header's name.
_NEVER_DATA = (*_TIFF, ".hdr", ".png", ".bmp", ".pgm", ".dng", ".jpg", ".jpeg", ".jp2", ".txt", ".xml")
_TWO_CHINESE_CHARACTERS = re.compile(rb"(?:[\xb0-\xd7][\xa1-\xfe]){2}")  # as GBK spells the common ones


def header_of(path: Path) -> Path | None:
    """The header that describes this file, and does not merely share its name."""
    if own := beside(path, path.name + ".hdr"):
        return own
    header = beside(path, path.stem + ".hdr")
    if header is None or path.suffix.lower() in DATA_EXTENSIONS:
        return header
    return header if path.stat().st_size == _declared(header)[0] else None


def data_of(header: Path) -> Path | None:
    """The file that a header describes. One with an unusual extension must have just the right size."""
    size, file_type = _declared(header)
    tiff = next(_named_like(header, _TIFF), None)
    if tiff and "tif" in file_type:
        return tiff
    if usual := list(_named_like(header, DATA_EXTENSIONS)):
        # A file that has another header of its own comes last.
        usual.sort(key=lambda path: beside(path, path.name + ".hdr") not in (None, header))
        return next((path for path in usual if path.stat().st_size == size), usual[0])
    for path in sorted(path for path in header.parent.iterdir() if path.stem == header.stem):
        if path.suffix.lower() not in _NEVER_DATA and path.is_file() and path.stat().st_size == size:
            return path
    is_large_enough = tiff and size and tiff.stat().st_size >= size  # a smaller TIFF is only a preview
    return tiff if is_large_enough else None


def headers_of(data: Path, known: Path) -> list[Path]:
    """Finds every header of a data file, given one of them. Editors often save a.raw.hdr beside a.hdr."""
    names = (stem + extension for stem in (data.name, data.stem) for extension in (".hdr", ".HDR", ".Hdr"))
    found = dict.fromkeys([*filter(None, (beside(data, name) for name in names)), known])
    return [header for header in found if header == known or (_is_envi(header) and data_of(header) == data)]


def scan(header: Path, data: Path | None) -> Source:
    fields = read_header(header)
    run, size = _layout(fields)
    if data is None:
        raise InputError(f"its data file is missing: no {header.stem} with an extension such as .img or .raw")
    metadata, notes = _metadata(fields, run.shape[2])
    notes += _unapplied(fields)
    headers = headers_of(data, header)
    for other in headers:
        if other != header:
            notes += _compare(header, other, data)
    if "byte order" not in fields and np.dtype(run.sample).itemsize > 1:
        notes += ("the header states no byte order; little-endian is assumed",)
    if data.suffix.lower() not in DATA_EXTENSIONS:
        notes += (f"{data.name} is taken for the data of {header.name}",)
    if extra := _trailing_bytes(header, data, run, size):
        notes += (f"{data.name} has {extra:,} bytes after the cube, which are not read as pixels",)
    if _is_in_code_page(header.read_bytes()):
        notes += (f"the header is not UTF-8; {'GBK' if _gbk_text(header) else 'Windows-1252'} is assumed",)
    read = functools.partial(_read, data, run, metadata, notes)
    return Source((Part(data), *map(Part, headers)), [Frame(read, (run,))])


def read_header(header: Path) -> dict[str, Any]:
    """Returns the fields by their lower-case names.

    A value in braces becomes a list of texts, except for the description.
    """
    text = read_text(header)
    first, *rest = (_gbk_text(header) or text).lstrip().split("\n")
    if first.strip().upper() != "ENVI":
        raise InputError("it is not an ENVI header: the first line must be ENVI")
    lines = (line.strip() for line in rest if not line.startswith(";"))
    fields: dict[str, Any] = {}
    for line in lines:
        name, equals, value = line.partition("=")
        name, value = " ".join(name.lower().split()), value.strip()
        if not equals or name.startswith(";"):
            continue
        if not value.startswith("{"):
            fields[name] = value
        elif name == "description":
            fields[name] = _within_braces(value, lines).strip()
        else:
            fields[name] = [item.strip() for item in _within_braces(value, lines).split(",")]
    return fields


def _within_braces(line: str | None, following: Iterator[str]) -> str:
    """The value ends at the matching brace, or at one that ends a line."""
    taken: list[str] = []
    depth = 0
    while line is not None:
        for brace in re.finditer("[{}]", line):
            depth += 1 if brace[0] == "{" else -1
            if depth == 0 or line[brace.start() : brace.end() + 1] == "}":
                return "\n".join([*taken, line[: brace.start()]])[1:]
        taken.append(line)
        line = next(following, None)
    raise InputError("its header cannot be parsed; is a { not closed?")


def _is_in_code_page(data: bytes) -> bool:
    is_utf8, is_utf16_or_32 = data.decode(errors="ignore").encode() == data, 0 in data[:4]
    return not is_utf8 and not is_utf16_or_32


def _gbk_text(header: Path) -> str:
    """The text, if it is evidently in the code page of Chinese Windows."""
    data = header.read_bytes()
    if not _is_in_code_page(data) or not _TWO_CHINESE_CHARACTERS.search(data):
        return ""
    try:
        return re.sub("\r+\n?", "\n", data.decode("gbk"))
    except UnicodeDecodeError:
        return ""


def _named_like(header: Path, extensions: tuple[str, ...]) -> Iterator[Path]:
    return filter(None, (beside(header, header.stem + extension) for extension in extensions))


def _is_envi(header: Path) -> bool:
    try:
        read_header(header)
    except InputError:
        return False
    return True


def _compare(header: Path, other: Path, data: Path) -> tuple[str, ...]:
    """Checks that two headers of one file give the same pixels. Returns a note on their other differences."""
    ours, theirs = read_header(header), read_header(other)
    differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    try:
        agree = _layout(ours) == _layout(theirs)
    except InputError:
        agree = False
    if not agree:
        names = ", ".join(name for name in differing if name in (*OF_THE_DATA_FILE, "read procedures"))
        raise InputError(f"{header.name} and {other.name} both describe {data.name}, but differ in {names}")
    note = f"{other.name} also describes {data.name}, and differs in {', '.join(differing)}"
    return (f"{note}; {header.name} is followed",) if differing else ()


def _declared(header: Path) -> tuple[int | None, str]:
    """The data file's size and type, as the header states them.

    A faulty header gives no size here, and is reported by `scan`.
    """
    try:
        fields = read_header(header)
        _, size = _layout(fields)
    except InputError:
        return None, ""
    return size, str(fields.get("file type", "")).lower()


def _layout(fields: dict[str, Any]) -> tuple[Run, int]:
    """Where the pixels lie, and the size of the data file."""
    _refuse_unreadable(fields)
    sizes = {axis: _number(fields, name) for axis, name in zip("rlb", LAYOUT, strict=False)}
    kind, interleave = _number(fields, "data type"), str(fields.get("interleave", "")).lower()
    if 0 in sizes.values():
        raise InputError("samples, lines and bands must each be at least 1")
    if kind in _COMPLEX_TYPES:
        raise InputError(f"data type {kind} holds complex numbers, which cannot be coded")
    if kind not in TYPES:
        raise InputError(f"data type {kind} is not one of {', '.join(map(str, TYPES))}")
    if interleave not in _AXES:
        raise InputError(f"interleave must be bsq, bil or bip, not {interleave!r}")
    if (order := _number(fields, "byte order", "0")) > 1:
        raise InputError(f"byte order must be 0 or 1, not {order}")
    dtype = np.dtype("<>"[order] + TYPES[kind])
    major, minor = (_frame_offsets(fields, name) for name in _FRAME_OFFSETS)
    strides, step = {}, dtype.itemsize
    for axis, margins in zip(reversed(_AXES[interleave]), ((0, 0), minor, major), strict=True):
        strides[axis] = step + sum(margins)
        step = strides[axis] * sizes[axis]
    start = _number(fields, "header offset", "0")
    shape = sizes["l"], sizes["r"], sizes["b"]
    run = Run(start + major[0] + minor[0], dtype.str, shape, (strides["l"], strides["r"], strides["b"]))
    return run, start + step


def _refuse_unreadable(fields: dict[str, Any]) -> None:
    if _number(fields, "file compression", "0"):
        raise InputError("its data is compressed (file compression); unpack it and remove that field")
    if any(fields.get("read procedures", "")):
        raise InputError("its data needs the read procedures that the header names, which only ENVI has")
    if "meta" in str(fields.get("file type", "")).lower():
        raise InputError(f"its file type is {fields['file type']}, which only lists other files")


def _frame_offsets(fields: dict[str, Any], name: str) -> tuple[int, int]:
    listed = fields.get(name, "0")
    if listed in ("0", ["0"]):
        return 0, 0
    if not isinstance(listed, list) or len(listed) != 2 or not all(map(str.isdecimal, listed)):
        raise InputError(f"{name} must be two whole numbers in braces, not {listed!r}")
    return int(listed[0]), int(listed[1])


def _unapplied(fields: dict[str, Any]) -> tuple[str, ...]:
    """Notes on the fields that say what the stored numbers mean. They stay in the metadata."""

    def differs(name: str, neutral: int) -> bool:
        try:
            return any(value != neutral for value in _numbers(fields, name))
        except InputError:
            return True

    notes = []
    if names := [name for name, neutral in _CALIBRATION.items() if differs(name, neutral)]:
        notes.append(f"the pixels are the stored numbers; not applied: {', '.join(names)}")
    if differs("bbl", 1):
        notes.append("the bands that the bad band list (bbl) marks are read like the others")
    if "classification" in str(fields.get("file type", "")).lower():
        notes.append("the file type is a classification, so the pixels are class numbers")
    return tuple(notes)


def _trailing_bytes(header: Path, data: Path, run: Run, needed: int) -> int:
    """Counts the bytes after the cube.

    If they would hold whole further cubes, a size or the type in the header must be wrong, so that is an
    error.
    """
    size = data.stat().st_size
    extra = size - needed
    if extra < 0 or (extra and (extra % length(run) == 0 or data != data_of(header))):
        raise InputError(
            f"{' x '.join(map(str, run.shape))} values of {np.dtype(run.sample)} take {needed:,} bytes, but "
            f"{data.name} has {size:,}"
        )
    return extra


def _read(data: Path, run: Run, metadata: dict[str, Any], notes: tuple[str, ...]) -> Image:
    cube = read_run(data, run)
    cube = cube.astype(cube.dtype.newbyteorder("="), copy=False)
    return Image(cube[:, :, 0] if run.shape[2] == 1 else cube, metadata, notes=notes)


def _number(fields: dict[str, Any], name: str, default: str = "") -> int:
    if not str(value := fields.get(name, default)).isdecimal():
        raise InputError(
            f"{name} must be a whole number, not {value!r}" if name in fields else f"{name} is missing"
        )
    return int(value)


def _metadata(fields: dict[str, Any], bands: int) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Converts wavelengths and their widths to nanometres. Other fields keep the header's spelling."""
    rest = {key: value for key, value in fields.items() if key not in OF_THE_DATA_FILE}
    metadata: dict[str, Any] = {}
    notes: tuple[str, ...] = ()
    if listed := _numbers(rest, "wavelength"):
        unit = str(rest.get("wavelength units", "unknown")).lower().removesuffix("s")
        scale = (1e3 if max(listed) < 30 else 1) if unit in ("unknown", "") else _NANOMETRES.get(unit)
        if len(listed) != bands:
            notes = (f"the header lists {len(listed)} wavelengths for {bands} bands, so they are not used",)
        elif scale:
            metadata["wavelengths"] = [round(value * scale, 9) for value in listed]
            rest = {
                key: value for key, value in rest.items() if key not in ("wavelength", "wavelength units")
            }
            if widths := _numbers(rest, "fwhm"):
                rest["fwhm"] = [f"{value * scale:.9g}" for value in widths]
    texts = {
        key: "{" + ", ".join(value) + "}" if isinstance(value, list) else value for key, value in rest.items()
    }
    if (nodata := _nodata(texts.get("data ignore value", ""))) is not None:
        metadata["nodata"] = nodata
    return metadata | ({"envi": texts} if texts else {}), notes


def _nodata(text: str) -> float | None:
    try:
        value = float(text.strip("{}"))
    except ValueError:
        return None
    if not math.isfinite(value):  # JSON has no such numbers
        return None
    return int(value) if value.is_integer() else value


def _numbers(fields: dict[str, Any], name: str) -> list[float]:
    listed = fields.get(name, [])
    try:
        values = [float(value) for value in ([listed] if isinstance(listed, str) else listed) if value]
    except ValueError as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return values
