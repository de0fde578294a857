"""ENVI: a text header beside a raw cube. Spectral Python parses the header."""

import re
import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._text import read_text
from ..errors import InputError
from . import raw
from .image import Image, beside

DATA_EXTENSIONS = ("", ".img", ".raw", ".dat", ".bin", ".bsq", ".bil", ".bip")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": "blr", "bil": "lbr", "bip": "lrb"}  # bands, lines, and samples along a row
_LAYOUT = ("samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order")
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
_silencing = threading.Lock()


def header_of(path: Path) -> Path | None:
    return beside(path, path.name + ".hdr") or beside(path, path.stem + ".hdr")


def data_of(header: Path) -> Path | None:
    return next(
        filter(None, (beside(header, header.stem + extension) for extension in DATA_EXTENSIONS)), None
    )


def read(header: Path, data: Path | None = None) -> Image:
    fields = read_header(header)
    sizes = {axis: _number(fields, name) for axis, name in zip("rlb", _LAYOUT, strict=False)}
    kind, interleave = _number(fields, "data type"), str(fields.get("interleave", "")).lower()
    if kind not in _TYPES:
        raise InputError(f"data type {kind} is not one of {', '.join(map(str, _TYPES))}")
    if interleave not in _AXES:
        raise InputError(f"interleave must be bsq, bil or bip, not {interleave!r}")
    if (order := _number(fields, "byte order", "0" if kind == 1 else "")) > 1:
        raise InputError(f"byte order must be 0 or 1, not {order}")
    if (data := data or data_of(header)) is None:
        raise InputError(f"its data file is missing: no {header.stem} with an extension such as .img or .raw")
    stored = raw.load(
        data,
        tuple(sizes[axis] for axis in _AXES[interleave]),
        "<>"[order] + _TYPES[kind],
        _number(fields, "header offset", "0"),
    )
    cube = stored.transpose([_AXES[interleave].index(axis) for axis in "lrb"]).astype(
        _TYPES[kind], copy=False
    )

    metadata, notes = _metadata(fields, sizes["b"])
    return Image(cube[:, :, 0] if sizes["b"] == 1 else cube, metadata, notes=notes)


def read_header(header: Path) -> dict[str, Any]:
    from spectral.io import envi

    first, _, rest = read_text(header).lstrip().partition("\n")
    if first.strip().upper() != "ENVI":
        raise InputError("it is not an ENVI header: the first line must be ENVI")
    # The parser opens files itself, in the locale's encoding, so it is given a copy in plain ASCII.
    escaped = re.sub(r"[^\x00-\x7f]|\\", lambda match: match[0].encode("unicode_escape").decode(), rest)
    with tempfile.TemporaryDirectory() as folder, _silencing, warnings.catch_warnings(action="ignore"):
        (copy := Path(folder) / "copy.hdr").write_text("ENVI\n" + escaped)
        try:
            fields = envi.read_envi_header(str(copy))
        except envi.EnviException:
            raise InputError("its header cannot be parsed; is a { not closed?") from None
    return {" ".join(key.lower().split()): _unescaped(value) for key, value in fields.items()}


def _unescaped(value: Any) -> Any:
    return (
        list(map(_unescaped, value))
        if isinstance(value, list)
        else value.encode().decode("unicode_escape").strip()
    )


def _number(fields: dict[str, Any], name: str, default: str = "") -> int:
    if not str(value := fields.get(name, default)).isdecimal():
        raise InputError(
            f"{name} must be a whole number, not {value!r}" if name in fields else f"{name} is missing"
        )
    return int(value)


def _metadata(fields: dict[str, Any], bands: int) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Wavelengths and their widths become nanometres. All else is kept as the header spelt it."""
    rest, metadata = {key: value for key, value in fields.items() if key not in _LAYOUT}, {}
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
    return metadata | ({"envi": texts} if texts else {}), notes


def _numbers(fields: dict[str, Any], name: str) -> list[float]:
    listed = fields.get(name, [])
    try:
        values = [float(value) for value in ([listed] if isinstance(listed, str) else listed) if value]
    except ValueError as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return values


def write(image: Image) -> tuple[bytes, memoryview]:
    """The header and the data, band-sequential."""
    cube = np.atleast_3d(image.array)
    code = {"b1": "u1", "i1": "i2", "f2": "f4"}.get(cube.dtype.str[1:], cube.dtype.str[1:])
    rows, columns, bands = cube.shape
    kind = next(number for number, known in _TYPES.items() if known == code)
    fields: dict[str, object] = dict(
        zip(_LAYOUT, (columns, rows, bands, 0, "ENVI Standard", kind, "bsq", 0), strict=True)
    )
    for key, text in image.section("envi").items():
        inner = text.strip("{}").replace("}", ")")
        if key not in fields and re.fullmatch(r"[^={}\n\r]+", key):
            fields[key] = (
                "{" + inner + "}" if text.startswith("{") or "\n" in text or key == "description" else text
            )
    if image.wavelengths:
        fields |= {
            "wavelength units": "Nanometers",
            "wavelength": "{" + ", ".join(map(str, image.wavelengths)) + "}",
        }
    header = "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())
    return header.encode(errors="replace"), np.ascontiguousarray(cube.transpose(2, 0, 1), "<" + code).data
