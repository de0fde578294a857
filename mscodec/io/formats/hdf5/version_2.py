"""Reads the HDF5 skeleton of format version 2.

It is the file with one dataset made contiguous, and that dataset's pixels taken out.
"""

from collections.abc import Iterator
from pathlib import Path

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, LimitError
from mscodec.support import Array

from .. import arrays as common

_WIDEST_SAMPLE = 8
_BLOCK = 1 << 20


def rebuild(skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits) -> None:
    with target.open("wb") as file:
        for stretch in _stretches(skeleton, arrays, limits):
            if isinstance(stretch, int):
                file.seek(stretch, 1)
            else:
                file.write(stretch)
        file.truncate()


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Compares every byte, since such a skeleton fixes them all. A chunked original does not match."""
    with path.open("rb") as file:
        for stretch in _stretches(skeleton, arrays, limits):
            if isinstance(stretch, int):
                blocks = (bytes(min(_BLOCK, stretch - at)) for at in range(0, stretch, _BLOCK))
                if any(file.read(len(block)) != block for block in blocks):
                    return False
            elif file.read(len(stretch)) != stretch:
                return False
        return not file.read(1)


def _stretches(skeleton: bytes, arrays: Iterator[Array], limits: Limits) -> Iterator[bytes | int]:
    """The file from front to back. A number stands for that many zeros."""
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    (at,) = common.counts([fields.get("at")], len(body))
    zeros = common.counts(fields.get("zeros"), 1 << 62)
    positions, lengths = common.counts(zeros[::2], len(body)), zeros[1::2]
    if len(positions) != len(lengths) or positions != sorted(positions):
        raise DamagedFileError("the stored layout of the source lists its empty stretches out of order")
    if sum(lengths) > limits.samples * _WIDEST_SAMPLE:
        raise LimitError(f"the stored layout has more empty space than {limits.samples:,} samples would take")
    # Where zeros and pixels have the same position, the zeros come first.
    gaps = sorted([*zip(positions, lengths, strict=True), (at, None)], key=lambda gap: gap[0])
    taken = 0
    for position, length in gaps:
        yield body[taken:position]
        taken = position
        if length is None:
            yield from (image.tobytes() for image in arrangement.stored(arrays))
        else:
            yield length
    yield body[taken:]
