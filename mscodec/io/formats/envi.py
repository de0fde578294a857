"""ENVI: a text header beside a raw cube."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...base.text import read_text
from ...errors import InputError
from ..image import Image, beside
from ..runs import length, read_run
from ..source import Frame, Part, Run, Source

DATA_EXTENSIONS = ("", ".img", ".raw", ".dat", ".bin", ".bsq", ".bil", ".bip")
TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": "blr", "bil": "lbr", "bip": "lrb"}  # bands, lines, and samples along a row
LAYOUT = ("samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order")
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
        return next((path for path in usual if path.stat().st_size == size), usual[0])
    for path in sorted(path for path in header.parent.iterdir() if path.stem == header.stem):
        if path.suffix.lower() not in _NEVER_DATA and path.is_file() and path.stat().st_size == size:
            return path
    is_large_enough = tiff and size and tiff.stat().st_size >= size  # or it is a preview
    return tiff if is_large_enough else None


def scan(header: Path, data: Path | None) -> Source:
    fields = read_header(header)
    run = _run(fields)
    if data is None:
        raise InputError(f"its data file is missing: no {header.stem} with an extension such as .img or .raw")
    metadata, notes = _metadata(fields, run.shape[2])
    if "byte order" not in fields and np.dtype(run.sample).itemsize > 1:
        notes += ("the header states no byte order; little-endian is assumed",)
    if data.suffix.lower() not in DATA_EXTENSIONS:
        notes += (f"{data.name} is taken for the data of {header.name}",)
    if extra := _trailing_bytes(header, data, run):
        notes += (f"{data.name} has {extra:,} bytes after the cube, which are not read as pixels",)
    if _is_in_code_page(header.read_bytes()):
        notes += (f"the header is not UTF-8; {'GBK' if _gbk_text(header) else 'Windows-1252'} is assumed",)
    read = functools.partial(_read, data, run, metadata, notes)
    return Source((Part(data), Part(header)), [Frame(read, (run,))])


def read_header(header: Path) -> dict[str, Any]:
    """By lower-case name. What stands in braces is a list of texts, except for the description."""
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


def _declared(header: Path) -> tuple[int | None, str]:
    """The data file's size and type. If the header is at fault, `scan` says how."""
    try:
        fields = read_header(header)
        run = _run(fields)
    except InputError:
        return None, ""
    return run.offset + length(run), str(fields.get("file type", "")).lower()


def _run(fields: dict[str, Any]) -> Run:
    sizes = {axis: _number(fields, name) for axis, name in zip("rlb", LAYOUT, strict=False)}
    kind, interleave = _number(fields, "data type"), str(fields.get("interleave", "")).lower()
    if 0 in sizes.values():
        raise InputError("samples, lines and bands must each be at least 1")
    if kind not in TYPES:
        raise InputError(f"data type {kind} is not one of {', '.join(map(str, TYPES))}")
    if interleave not in _AXES:
        raise InputError(f"interleave must be bsq, bil or bip, not {interleave!r}")
    if (order := _number(fields, "byte order", "0")) > 1:
        raise InputError(f"byte order must be 0 or 1, not {order}")
    dtype = np.dtype("<>"[order] + TYPES[kind])
    strides, step = {}, dtype.itemsize
    for axis in reversed(_AXES[interleave]):
        strides[axis], step = step, step * sizes[axis]
    return Run(
        _number(fields, "header offset", "0"),
        dtype.str,
        (sizes["l"], sizes["r"], sizes["b"]),
        (strides["l"], strides["r"], strides["b"]),
    )


def _trailing_bytes(header: Path, data: Path, run: Run) -> int:
    """Room for several whole cubes is no trailer: it means that a size or the type is wrong."""
    needed, size = run.offset + length(run), data.stat().st_size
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
    """Wavelengths and their widths become nanometres. All else is kept as the header spelt it."""
    rest = {key: value for key, value in fields.items() if key not in LAYOUT}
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
