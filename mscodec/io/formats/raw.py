"""Headerless files, described by the caller or by imec's .raw.xml sidecar."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support.checks import whole_number
from mscodec.support.text import parse_xml, read_text

from ..image import Image
from ..packing import PACKINGS, row_bytes
from ..runs import read_run
from ..source import Frame, Part, ReadOptions, Run, Source

# Cameras' names for their samples, in lower case and without separators: (sample, bit depth).
_NAMED = {
    **{name: (name, packing.bits) for name, packing in PACKINGS.items()},
    **{f"{prefix}{bits}": (f"mipi{bits}", bits) for prefix in ("raw", "mipiraw") for bits in (10, 12)},
    **{f"mono{bits}": ("<u2", bits) for bits in (10, 12, 14)},
    **dict.fromkeys(("mono8", "raw8"), ("u1", None)),
    **dict.fromkeys(("mono16", "raw16"), ("<u2", None)),
}
_UNALIGNED = ("mono10p", "mono12p", "mono12packed")  # a row may begin in the middle of a byte
_SUGGESTED = {
    "u1": "uint8",
    "mono10p": "Mono10p or RAW10",
    "mono12p": "Mono12p, Mono12Packed or RAW12",
    "<u2": "uint16",
    "<f4": "float32 or uint32",
    "<f8": "float64",
}
# What a sidecar's data_type may be, for each of numpy's kinds.
_SIDECAR_TYPES = {
    "f": r"(float|double)\d*",
    "i": r"(signed[ _])?(int|short|long)(\d+(_t)?)?|signed[ _]char",
    "u": r"|unsigned.*|u(int|short|char|long).*|byte|char",
}
_LARGEST = 1 << 48


@dataclass(frozen=True)
class _Layout:
    shape: tuple[int, ...]
    sample: str
    stride: int | None = None
    skip: int = 0

    @property
    def box(self) -> tuple[int, int, int]:
        rows, columns, bands = (*self.shape, 1)[:3]
        return rows, columns, bands

    def bytes_of(self, rows: int) -> int:
        """The bytes that this many rows take, without padding between them."""
        samples = rows * self.box[1] * self.box[2]
        if self.sample in PACKINGS:
            return row_bytes(self.sample, samples)
        return samples * np.dtype(self.sample).itemsize

    @property
    def row_step(self) -> int:
        """The bytes from one row to the next. It is 0 if a row may begin in the middle of a byte."""
        if self.stride:
            return self.stride
        group = PACKINGS[self.sample].group_samples if self.sample in _UNALIGNED else 1
        return 0 if self.box[1] * self.box[2] % group else self.bytes_of(1)

    @property
    def frame_step(self) -> int:
        return self.box[0] * self.row_step or self.bytes_of(self.box[0])

    def count(self, size: int) -> tuple[int, int]:
        """The whole frames in a file, and the bytes left over. The last row needs no padding."""
        frames, rest = divmod(max(size - self.skip, 0), self.frame_step)
        padding = self.stride - self.bytes_of(1) if self.stride else 0
        return (frames + 1, 0) if rest == self.frame_step - padding else (frames, rest)

    def run(self, frame: int) -> Run:
        item = 0 if self.sample in PACKINGS else np.dtype(self.sample).itemsize
        strides = self.row_step, self.box[2] * item, item
        return Run(self.skip + frame * self.frame_step, self.sample, self.box, strides)


def scan(path: Path, options: ReadOptions) -> Source:
    """The frames must fill the file exactly: a wrong shape or type would otherwise pass unnoticed."""
    sample, bit_depth = _sample(options.dtype)
    layout = _checked(options.shape, sample, options.stride, options.skip)
    size = path.stat().st_size
    count, rest = layout.count(size)
    is_single = (count, rest) == (1, 0)
    if not is_single and not (count and options.pages == "frames"):
        advice = "; ".join(_what_would_fit(layout, size))
        raise InputError(_mismatch(layout, path) + (f". These would fit: {advice}" if advice else ""))
    frames = []
    for page in range(count):
        run = layout.run(page)
        read = functools.partial(_read, path, run, layout.shape, bit_depth=bit_depth)
        frames.append(Frame(read, (run,), None if is_single else page))
    fault = f"it is cut short: {count} whole frames and {rest} bytes" if rest else ""
    return Source((Part(path),), frames, fault)


def scan_with_sidecar(path: Path, sidecar: Path) -> Source:
    text = read_text(sidecar)
    element = parse_xml(text, sidecar).find("data_format")
    fields = {} if element is None else element.attrib

    def number(name: str, default: str = "") -> int:
        if not (value := fields.get(name, default)).isdecimal():
            raise InputError(f"{sidecar.name}: data_format needs a whole number for {name}, not {value!r}")
        return int(value)

    kind = fields.get("data_type", "")
    letters = [letter for letter, names in _SIDECAR_TYPES.items() if re.fullmatch(names, kind.lower())]
    if not letters:
        raise InputError(f"{sidecar.name}: the data_type {kind!r} is not known")
    sample, _ = _sample(f"<{letters[0]}{number('byte_depth')}")
    layout = _checked((number("nr_rows"), number("nr_cols")), sample)
    if layout.count(path.stat().st_size) != (1, 0):
        raise InputError(_mismatch(layout, path))
    peak = fields.get("max_value", "")
    stated: dict[str, Any] = {
        "metadata": {"sidecar": text},
        "bit_depth": int(peak).bit_length() if peak.isdecimal() else None,
        "origin": (number("offset_sensor_y", "0"), number("offset_sensor_x", "0")),
    }
    if re.fullmatch(r"-?[1-9][0-9]*", nodata := fields.get("no_data_value", "")):  # 0 is always kept exact
        stated["metadata"]["nodata"] = int(nodata)
    if element is not None and (regions := len(element.findall("rois_sensor/roi"))) > 1:
        stated["notes"] = (
            f"the frame joins {regions} regions of the sensor (rois_sensor); one offset is used for all",
        )
    read = functools.partial(_read, path, layout.run(0), layout.shape, **stated)
    return Source((Part(path), Part(sidecar)), [Frame(read, (layout.run(0),))])


def _read(path: Path, run: Run, shape: tuple[int, ...], **stated: Any) -> Image:
    return Image(read_run(path, run).reshape(shape), **stated)


def _sample(dtype: Any) -> tuple[str, int | None]:
    """Returns the sample type as a `Run` names it, and the bit depth if the name states one."""
    if isinstance(dtype, str) and (named := _NAMED.get(re.sub(r"[-_\s]", "", dtype.lower()))):
        return named
    try:
        dtype = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f"unknown dtype {dtype!r}; give one such as uint8, uint16, '>u2' for big-endian, "
            "Mono10p, Mono12p, Mono12Packed, RAW10 or RAW12"
        ) from None
    if dtype.kind not in "uif":
        raise InputError(f"dtype {dtype} does not hold real numbers")
    return dtype.str, None


def _checked(shape: Any, sample: str, stride: int | None = None, skip: int = 0) -> _Layout:
    if not isinstance(shape, tuple | list) or len(shape) not in (2, 3):
        raise InputError(f"shape must be (rows, columns) or (rows, columns, bands), not {shape!r}")
    sides = tuple(whole_number("each side of the shape", side, 1, _LARGEST) for side in shape)
    layout = _Layout(sides, sample, skip=whole_number("skip", skip, 0, _LARGEST))
    if stride is None:
        return layout
    if whole_number("stride", stride, 1, _LARGEST) < layout.bytes_of(1):
        raise InputError(f"a row takes {layout.bytes_of(1):,} bytes, more than the stride of {stride:,}")
    return replace(layout, stride=int(stride))


def _mismatch(layout: _Layout, path: Path) -> str:
    name = layout.sample if layout.sample in PACKINGS else np.dtype(layout.sample)
    extras = " with their stride and skip" if layout.stride or layout.skip else ""
    return (
        f"{' x '.join(map(str, layout.shape))} values of {name}{extras} take "
        f"{layout.skip + layout.frame_step:,} bytes, but {path.name} has {path.stat().st_size:,}"
    )


def _what_would_fit(layout: _Layout, size: int) -> Iterator[str]:
    """Suggests each option that, by itself, would explain the file's size."""
    for sample, names in _SUGGESTED.items():
        other = replace(layout, sample=sample)
        if other.bytes_of(1) <= (layout.stride or size) and other.count(size) == (1, 0):
            yield f"--dtype {names}"
    count, rest = layout.count(size)
    if count > 1 and not rest:
        yield f"--pages frames, for {count} frames"
    stride, uneven = divmod(size - layout.skip, layout.box[0])
    if not uneven and stride >= layout.bytes_of(1):
        yield f"--stride {stride}"
    if 0 <= size - layout.frame_step < layout.frame_step:
        yield f"--skip {size - layout.frame_step}"
    elif count > 1 and rest:
        yield f"--skip {layout.skip + rest} --pages frames, for {count} frames"
