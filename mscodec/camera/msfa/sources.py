"""Finds the filter array that a name or a path stands for, and reads the TOML form."""

import contextlib
import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from mscodec.errors import InputError
from mscodec.support.text import parse_size, read_text

from . import imec
from .presets import PRESETS, Description

_KEYS = ("wavelengths", "shape", "offset", "bit_depth", "area", "noise")
_NO_WAVELENGTH = ("pan", "panchromatic", "unknown", "none")
_NOISE_LINES = re.compile(
    r"^(# From \d+ frames: variance|[ \t]*noise[ \t]*[=.]).*\n", re.MULTILINE | re.IGNORECASE
)
_MOST_DOTS = 5000  # tomllib's memory grows with the square of a dotted key's parts
_LONGEST_TEXT, _WIDEST_INTEGER = 100, 63
_SHORTEST, _LONGEST = 100, 100_000  # nm: well beyond the ultraviolet and the thermal infrared


def describe(source: "str | os.PathLike[str]", filter_set: str | None) -> Description:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a filter array is loaded from a name or a path, not from {type(source).__name__}")
    path, name = Path(source), os.fspath(source).strip().lower()
    if path.suffix.lower() == ".xml":
        return imec.read(path, filter_set)
    if filter_set is not None:
        raise InputError("a filter set can only be chosen from an imec calibration file")
    if path.suffix.lower() == ".toml":
        return _read_toml(path)
    if name in PRESETS:
        return PRESETS[name]
    if (size := parse_size(name)) and len(size) == 2:
        return {"shape": size}
    raise InputError(
        f"unknown filter array {os.fspath(source)!r}: give a size such as 5x5, a .toml file, "
        f"an imec .xml file, or one of {', '.join(PRESETS)}"
    )


def with_noise(path: Path, lines: str) -> str:
    """The text of a valid camera file, with these lines of TOML in place of any noise that it states."""
    text = read_text(path)
    changed = _NOISE_LINES.sub("", text + "\n").rstrip("\n") + f"\n{lines}\n"
    with contextlib.suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(changed.lower()) == tomllib.loads(text.lower()) | tomllib.loads(lines):
            return changed
    raise InputError(f"{path} states its noise in a form that cannot be replaced; delete those lines first")


def _read_toml(path: Path) -> Description:
    text = read_text(path)
    if text.count(".") > _MOST_DOTS:
        raise InputError(f"{path} holds far more than a filter array's description")
    try:
        table = tomllib.loads(text.lower())  # no key or value of ours has a case that matters
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_key_at_fault(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a value that is nested too deeply, or has too many digits") from None
    try:
        if unknown := [key for key in table if key not in _KEYS]:
            raise InputError(f"unknown key {unknown[0][:_LONGEST_TEXT]!r}; the keys are {', '.join(_KEYS)}")
        for key, value in table.items():
            _check_extent(key, value)
        _check_wavelengths(table.get("wavelengths"), text)
        return {key: _value(key, value) for key, value in table.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_extent(key: str, value: Any, depth: int = 0) -> None:
    """Refuses what is too deep or too large even to be shown in a message."""
    if key == "noise" and isinstance(value, dict) and depth == 0:
        for item in value.values():
            _check_extent(key, item, depth=2)
    elif isinstance(value, dict) or (isinstance(value, list) and depth == 2):
        raise InputError(f"{key} is nested too deeply: it can be a value, a list, or a list of rows")
    if isinstance(value, list):
        for item in value:
            _check_extent(key, item, depth + 1)
    elif isinstance(value, int) and value.bit_length() > _WIDEST_INTEGER:
        raise InputError(f"{key} has a number that is too large")
    elif isinstance(value, str) and len(value) > _LONGEST_TEXT:
        raise InputError(f"{key} has a text that is too long")


def _check_wavelengths(value: Any, text: str) -> None:
    """Refuses impossible wavelengths. They mostly come from a decimal comma: TOML reads 470,5 as two
    numbers.

    Only camera files are checked. `MSFA` must accept any wavelength that a coded file may hold.
    """
    if isinstance(value, list):
        for item in value:
            _check_wavelengths(item, text)
    elif isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*", value):
        raise InputError(_decimal_comma(value.strip()))
    elif type(value) in (int, float) and (value < _SHORTEST or value > _LONGEST):
        complaint = f"wavelengths must be from {_SHORTEST} to {_LONGEST} nanometres, not {value}"
        typed = re.search(rf"(?<![\d.])\d{{3,6}},{re.escape(str(value))}(?![\d.])", text)
        raise InputError(f"{complaint}: {_decimal_comma(typed[0])}" if typed else complaint)


def _decimal_comma(typed: str) -> str:
    return f"the wavelength {typed} seems to have a decimal comma; write {typed.replace(',', '.')}"


def _value(key: str, value: Any) -> Any:
    if key != "wavelengths":
        size = isinstance(value, str) and parse_size(value)
        return (size[0] if len(size) == 1 else size) if size else value
    if isinstance(value, list):
        return [_value(key, item) for item in value]
    if isinstance(value, str) and value.strip() not in _NO_WAVELENGTH:
        raise InputError(f'wavelengths must be numbers, or "pan" for a filter without one; not {value!r}')
    return None if isinstance(value, str) or (isinstance(value, float) and math.isnan(value)) else value


def _key_at_fault(text: str, message: str) -> str:
    """tomllib names a line; the nearest key at or before it is what the reader will look for."""
    number = message.rpartition("line ")[2].partition(",")[0]
    lines = text.split("\n")[: int(number) if number.isdigit() else None]
    keys = [line.partition("=")[0].strip() for line in lines if "=" in line.partition("#")[0]]
    return f", at or after the key {keys[-1]!r}" if keys else ""
