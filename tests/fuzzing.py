"""Mutates our own files and some HT streams of others, repairs checksums, and feeds them to the decoder.

The tests run a few hundred cases. For a long seeded run, with every array index checked:

    NUMBA_BOUNDSCHECK=1 PYTHONPATH=benchmarks python tests/fuzzing.py FIRST_SEED COUNT
"""

import contextlib
import functools
import random
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import mscodec
from helpers import DATA, cube, frame
from mscodec.codec.fileformat import record as record_format
from mscodec.codec.fileformat.file import File

LIMITS = mscodec.Limits(samples=1 << 20, tiles=1 << 10, code_blocks=1 << 15, packets=1 << 15)
GOLDEN = Path(__file__).parent / "golden"
EXTREMES = [0, 1, 2, 3, 4, 8, 15, 16, 31, 32, 33, 63, 64, 127, 128, 0x90, 254, 255]


@functools.cache
def originals():
    image, skew = frame(40, 52, "raster9"), np.eye(9) + 0.2 * np.tri(9, k=-1)
    shifted = frame(90, 90, "raster9", 8).astype(np.uint16) << 4
    shifted[5, 5] += 1
    return [
        mscodec.encode(shifted, "raster9", transform="predict", metadata={"a": [1]}),
        mscodec.encode(
            image, "raster9", transform="klt", container="j2k", layers=3, precinct_size=8, progression="RPCL"
        ),
        mscodec.encode(frame(90, 90, "raster9"), "raster9", transform="subband-klt", bpp=3, container="j2k"),
        mscodec.encode(image, "raster9", transform=skew, bpp=6, tile_size=24),
        mscodec.encode(image, "raster9", transform="fixed", bpp=6, container="jpx"),
        mscodec.encode(image, "raster9", transform="direct", block_size=(4, 16), container="j2k"),
        mscodec.encode(cube(20, 30, 3), transform="none", bpp=6, container="j2k"),
        mscodec.encode(image, "raster9", transform="predict", max_sigma=1, noise=mscodec.Noise(1, 5)),
        mscodec.encode((shifted >> 6) * 1001, "raster9", transform="klt", container="j2k"),
        mscodec.encode(frame(70, 90, "raster9"), transform="none", coder="ht"),
        (GOLDEN / "v3" / "subband-klt-best.jp2").read_bytes(),
        mscodec.encode(image, "raster9", transform="klt", bpp=6, coder="ht", container="j2k"),
        mscodec.encode(image, "raster9", transform="direct", block_size=(4, 16), coder="ht", container="j2k"),
    ]


@functools.cache
def relabelled():
    """An MQ stream in layers, declared as HT or mixed."""
    data = mscodec.encode(frame(24, 40), transform="none", layers=4, block_size=(8, 8), container="j2k")
    data = _with_comments(File.open(data), b"")
    at = data.index(b"\xff\x52") + 12
    return [data[:at] + bytes([style]) + data[at + 1 :] for style in (0x40, 0x7F, 0xC0, 0xFA)]


@functools.cache
def conformance_streams():
    """The small ones, which have placeholders, several HT sets and mixed blocks; none without the data."""
    paths = sorted((DATA / "conformance-ht").glob("*.j2k")) if DATA else []
    return [path.read_bytes() for path in paths if path.stat().st_size < 22_000]


def _mutated(data, rng, hot):
    """Most changes fall in the first `hot` bytes, where the headers are."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = rng.randrange(min(hot, len(data)) if rng.random() < 0.7 else len(data))
        kind = rng.random()
        if kind < 0.85 or len(data) < 8:
            data[at] = rng.choice(
                [rng.randrange(256), rng.choice(EXTREMES), data[at] ^ 1 << rng.randrange(8)]
            )
        elif kind < 0.95:
            data[at : at + rng.randrange(4)] = rng.randbytes(rng.randrange(4))
        else:
            del data[at + 1 :]
    return bytes(data)


def _record_segment(file):
    return next(segment for segment in file.header.segments if segment.name == "COM")


def _with_comments(file, comments):
    """The bare codestream, with other COM segments in place of the record."""
    record = _record_segment(file)
    return (
        bytes(file.data[file.header.start : record.offset])
        + comments
        + bytes(file.data[record.offset + record.size :])
    )


def mutant(rng):
    if rng.random() < 0.15:
        foreign = rng.choice(relabelled() + conformance_streams())
        return _mutated(foreign, rng, rng.choice([200, len(foreign)]))
    original = rng.choice(originals())
    file, kind = File.open(original), rng.randrange(4)
    if kind == 0:
        return _mutated(original, rng, file.header.end + 40)
    if kind == 1:  # as another program's file, which no record constrains
        return _mutated(_with_comments(file, b""), rng, file.header.end - _record_segment(file).size + 40)
    if kind == 2:
        changed = replace(file.record, parameters=_mutated(file.record.parameters, rng, 120))
        return _with_comments(file, record_format.write_record(changed))
    # So the body is stored.
    with mock.patch.object(record_format.zlib, "compress", lambda body, level, wbits: body + b"longer"):
        return _with_comments(file, _mutated(record_format.write_record(file.record), rng, 110))


def _zero_checksums(data):
    with contextlib.suppress(mscodec.MscodecError, ValueError):
        at = data.index(b"\x89mscodec") + 9
        return data[:at] + bytes(8) + data[at + 8 :]
    return data


def check(rng):
    """Anything but a result or an MscodecError, a warning included, is a fault."""
    data = _zero_checksums(mutant(rng))
    request = rng.choice(
        [
            {},
            {},
            {"partial": True},
            {"reduce": 1},
            {"layers": 1},
            {"region": (3, 5, 17, 19), "reduce": rng.randrange(5)},
        ]
    )
    with mock.patch.object(record_format.zlib, "crc32", lambda data: 0), warnings.catch_warnings():
        warnings.simplefilter("error")
        for call in (
            lambda: mscodec.info(data),
            lambda: mscodec.decode(data, limits=LIMITS, threads=1, **request),
            lambda: mscodec.decode_components(data, limits=LIMITS, threads=1, partial=True),
        ):
            with contextlib.suppress(mscodec.MscodecError):
                call()


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        try:
            check(random.Random(seed))
        except Exception as error:
            raise SystemExit(f"seed {seed}: {error!r}") from error
    print(f"{count} cases, no fault")
