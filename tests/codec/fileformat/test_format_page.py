"""A second reader, which follows docs/format.md and uses OpenJPEG's program and nothing of mscodec.

It leaves out the predictor, whose description has a test of its own, and `jpx`.
"""

import io
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mscodec
import page_filters
from helpers import cube, frame, needs_program, peer_components

pytestmark = needs_program("opj_decompress")

SIZ, COD, QCD, COM, SOT = 0xFF51, 0xFF52, 0xFF5C, 0xFF64, 0xFF90
PREFIX = b"\0\0\x89mscodec"
LOW_BITS, MEANS, PREDICTOR, SHIFT, MATRICES, TABLE, SECOND_LOOK, TRELLIS = (1 << bit for bit in range(8))
ALPHA, BETA, GAMMA, DELTA = -1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971
K = 1.230174104914001  # these five are T.800 Table F.4


class Fields(io.BytesIO):
    def many(self, layout):
        return struct.unpack(">" + layout, self.read(struct.calcsize(">" + layout)))

    def one(self, layout):
        return self.many(layout)[0]

    def array(self, letter, count):
        return np.array(self.many(f"{count}{letter}"))

    def string(self):
        folded = shift = 0
        while (byte := self.one("B")) & 128:
            folded, shift = folded | (byte & 127) << shift, shift + 7
        return self.read((folded | byte << shift) // 2)

    def two_packed_lists(self):
        count = 2 * self.one("I")
        folded = [1 << 24, 1 << 16, 1 << 8, 1] @ self.array("B", 4 * count).astype(int).reshape(4, count)
        return np.where(folded % 2, -(folded + 1) // 2, folded // 2).reshape(2, count // 2)


def split_header(data):
    """The main header's segments as (marker, payload), and all that follows them."""
    stream, segments = Fields(data[data.index(b"\xff\x4f\xff\x51") + 2 :]), []
    while (marker := stream.one("H")) != SOT:
        segments.append((marker, stream.read(stream.one("H") - 2)))
    return segments, SOT.to_bytes(2) + stream.read()


def read_record(segments):
    whole = b"".join(
        data[len(PREFIX) :] for kind, data in segments if kind == COM and data.startswith(PREFIX)
    )
    version, packing, body = whole[0], whole[9], whole[10:]
    body = Fields(zlib.decompress(body, -15) if packing else body)
    transform, dtype = (body.read(body.one("B")).decode() for _ in range(2))
    signed, bits = divmod(body.one("B"), 128)
    limits = (-(1 << bits), (1 << bits) - 1) if signed else (0, (2 << bits) - 1)
    shape = body.many(f"{body.one('B')}I")
    cell, positions = (1, 1), [(0, 0)]
    if flags := body.one("B"):
        rows, columns, top, left, _ = body.many("BBIIB")
        count = rows * columns
        wavelengths = body.array("H" if flags & 2 else "d", count) if flags & 6 else np.zeros(count)
        body.read(8 if flags & 8 else 0)
        if transform != "direct":
            order = np.argsort(np.where(wavelengths, wavelengths, np.inf), kind="stable")
            cell = rows, columns
            positions = [((n // columns + top) % rows, (n % columns + left) % columns) for n in order]
    body.read(body.one("I"))
    if version >= 2:
        body.string(), body.string()
    record = SimpleNamespace(dtype=dtype, limits=limits, shape=shape, cell=cell, positions=positions)
    read_steps(body, record, shape[2] if len(shape) == 3 else len(positions))
    assert not body.read()
    return record


def read_steps(body, record, count):
    record.steps, record.scale, record.pull = body.many("BBB")
    assert not record.steps & PREDICTOR
    (low, high), record.zeros, record.groups = record.limits, 0, []
    if record.steps & TABLE:
        record.table = low - 1 + np.repeat(*body.two_packed_lists()).cumsum()
        record.table_exceptions = body.two_packed_lists()
        low, high = 0, max(len(record.table) - 1, 1)
    if record.steps & LOW_BITS:
        record.zeros, record.low_exceptions = body.one("B"), body.two_packed_lists()
    if record.steps & MEANS:
        record.centre = body.array("H", count)[:, None, None] + (low >> record.zeros)
    else:
        record.centre = 0 if low < 0 else 2 ** (high >> record.zeros).bit_length() // 2
    if record.steps & MATRICES:
        indices = body.read(body.one("B"))
        matrices = [read_matrix(body, count) for _ in range(body.one("B"))]
        record.groups = [None if index == 255 else matrices[index] for index in indices]
    if record.steps & SECOND_LOOK:
        record.deviation, record.weights = body.one("f"), body.array("b", 45).reshape(3, 3, 5) / 64


def read_matrix(body, n):
    """Returns a function that undoes the matrix on an array of (component, row, column)."""
    kind = body.one("B")
    if kind == 2:
        return read_ladder(body, n)
    if kind == 1:
        matrix = body.array("f", n * n).reshape(n, n)
    else:
        a = np.eye(n)
        for i in range(body.one("H")):
            for j in range(i + 1, n):
                angle = body.one("b") * np.pi / 256
                c, s = np.cos(angle), np.sin(angle)
                a[i], a[j] = c * a[i] + s * a[j], c * a[j] - s * a[i]
        matrix = a.T
    return lambda v: np.tensordot(matrix, v, 1)


def read_ladder(body, n):
    steps = body.one("H")
    order, targets = body.array("H", n), body.array("H", steps)
    weights = body.array("i", steps * n).reshape(steps, n)

    def undo(components):
        v = np.empty_like(components)
        v[order] = components
        for target, row in zip(targets[::-1], weights[::-1], strict=True):
            v[target] -= (2048 + np.tensordot(row, v, 1)) >> 12
        return v

    return undo


def patched(segments, is_lossy):
    """The header with which a stock decoder loses nothing of the coefficients."""
    header = b"\xff\x4f"
    for marker, payload in segments:
        payload = bytearray(payload)
        if marker == SIZ:
            payload[36::3] = b"\x9d" * len(payload[36::3])
        elif marker == COD:
            payload[9] = 1
        elif marker == QCD and is_lossy:
            payload = bytes([payload[0] & 0xE0, *((byte >> 3) + 3 << 3 for byte in payload[1::2])])
        header += struct.pack(">HH", marker, len(payload) + 2) + payload
    return header


# The wavelets of T.800 Annex F work in place along the last axis, so the subbands stay interleaved.
# `start` is the coordinate of the first sample.


def neighbours(x):
    padded = np.pad(x, [(0, 0), (0, 0), (1, 1)], "reflect")
    return padded[..., :-2] + padded[..., 2:]


def halves(start):
    return np.s_[..., start % 2 :: 2], np.s_[..., 1 - start % 2 :: 2]


def forward_53(x, start):
    low, high = halves(start)
    if x.shape[-1] == 1:
        x[high] *= 2
        return
    x[high] -= neighbours(x)[high] >> 1
    x[low] += neighbours(x)[low] + 2 >> 2


def inverse_53(x, start):
    low, high = halves(start)
    if x.shape[-1] == 1:
        x[high] //= 2
        return
    x[low] -= neighbours(x)[low] + 2 >> 2
    x[high] += neighbours(x)[high] >> 1


def inverse_97(x, start):
    low, high = halves(start)
    if x.shape[-1] == 1:
        x[high] /= 2
        return
    x[low] *= K
    x[high] /= K
    for half, weight in (low, DELTA), (high, GAMMA), (low, BETA), (high, ALPHA):
        x[half] -= weight * neighbours(x)[half]


def forward_97(x, start):
    low, high = halves(start)
    for half, weight in (high, ALPHA), (low, BETA), (high, GAMMA), (low, DELTA):
        x[half] += weight * neighbours(x)[half]
    x[low] /= K
    x[high] *= K


def resolutions(tile, top, left, levels):
    """Views of the tile with their origins, from the whole of it down to LL."""
    views = [(tile, top, left)]
    for _ in range(levels):
        tile, top, left = tile[:, top % 2 :: 2, left % 2 :: 2], -(-top // 2), -(-left // 2)
        views.append((tile, top, left))
    return views


def subbands(views):
    """Each one's view, group and log2 gain, in the order of QCD."""
    yield views[-1][0], 0, 0
    for level in range(len(views) - 1, 0, -1):
        view, top, left = views[level - 1]
        for number, (down, across) in enumerate([(0, 1), (1, 0), (1, 1)]):
            band = view[:, (top + down) % 2 :: 2, (left + across) % 2 :: 2]
            yield band, 3 * level - 2 + number, down + across


def restore_tile(tile, top, left, header, record):
    """Steps 1 to 3, on what the stock decoder made of the patched file."""
    levels, is_lossy, depth = header[COD][5], header[COD][9] == 0, header[SIZ][36] % 128 + 1
    for view, y, x in resolutions(tile, top, left, levels)[:-1]:
        if view.size:
            forward_53(view.swapaxes(1, 2), y)
            forward_53(view, x)
    tile = tile.astype(float) if is_lossy else tile
    views = resolutions(tile, top, left, levels)
    for number, (band, _, gain) in enumerate(subbands(views)):
        if is_lossy:
            exponent, mantissa = divmod(struct.unpack_from(">H", header[QCD], 1 + 2 * number)[0], 2048)
            step = 2.0 ** (depth + gain - exponent) * (1 + mantissa / 2048)
            band[...] = np.sign(band) * (np.abs(band) / 8 - record.pull / 256) * step
            if record.steps & TRELLIS:
                band[...] = page_filters.undo_trellis(band / step) * step
    if record.steps & SECOND_LOOK and min(tile.shape[1:]) >= 8:
        second_look(tile, top, left, levels, record)
    return synthesise(tile, top, left, levels, is_lossy, record)


def with_matrices(views, record):
    for band, group, _ in subbands(views):
        if record.groups and (undo := record.groups[group if group < len(record.groups) else 0]):
            yield band, undo


def synthesise(tile, top, left, levels, is_lossy, record):
    views = resolutions(tile, top, left, levels)
    for band, undo in with_matrices(views, record):
        band[...] = undo(band)
    inverse = inverse_97 if is_lossy else inverse_53
    for view, y, x in reversed(views[:-1]):
        if view.size:
            inverse(view, x)
            inverse(view.swapaxes(1, 2), y)
    return tile


def analyse(planes, top, left, levels, record):
    """From planes to the subbands of an encoder."""
    planes = unshifted(planes[:, ::-1, ::-1], record)[:, ::-1, ::-1]
    views = resolutions(planes, top, left, levels)
    for view, y, x in views[:-1]:
        forward_97(view.swapaxes(1, 2), y)
        forward_97(view, x)
    for band, undo in with_matrices(views, record):
        band[...] = np.tensordot(np.linalg.inv(undo(np.eye(len(planes)))), band, 1)
    return [band for band, _, _ in subbands(views)]


def second_look(tile, top, left, levels, record):
    picture = unshifted(synthesise(tile.copy(), top, left, levels, True, record), record) / record.deviation
    first, second = (
        analyse(-record.deviation * errors, top, left, levels, record)
        for errors in page_filters.estimates(picture, top, left, record)
    )
    bands = subbands(resolutions(tile, top, left, levels))
    for (v, group, h), a, b in zip(bands, first, second, strict=True):
        if (level := (group + 2) // 3 or levels) <= 3:
            sets = record.weights[max(level, 1) - 1, np.searchsorted([1, 4], range(len(v)), "right")]
            w, d = sets.T[..., None, None], record.deviation * 2.0 ** (h - level)
            v += np.where(v == 0, w[0] * a + w[1] * b, w[2] * a + w[3] * b + w[4] * np.sign(v) * d)


def unshift(y, position, size):
    d = (position - (size - 1) / 2) / size
    a1, a2 = -2 * d / (d + 3), d * (d + 1) / ((d + 3) * (d + 4))
    x, last = np.zeros_like(y), len(y) - 1
    for n in range(last, -1, -1):
        ahead = a1 * x[min(n + 1, last)] + a2 * x[min(n + 2, last)]
        x[n] = y[n] + a1 * y[max(n - 1, 0)] + a2 * y[max(n - 2, 0)] - ahead
        if n == last:
            x[n] /= 1 + a1 + a2
    return x


def unshifted(planes, record):
    if not record.steps & SHIFT:
        return planes
    (rows, columns), pairs = record.cell, zip(planes, record.positions, strict=True)
    return np.array([unshift(unshift(plane, y, rows).T, x, columns).T for plane, (y, x) in pairs])


def finish(planes, record):
    """Steps 4 to 9."""
    planes, (rows, columns) = unshifted(planes * 2**record.scale, record) + record.centre, record.cell
    if record.steps & LOW_BITS:
        gaps, values = record.low_exceptions
        planes <<= record.zeros
        planes.flat[gaps.cumsum()] |= values
    if record.steps & TABLE:
        gaps, values = record.table_exceptions
        planes = record.table.take(planes, mode="clip")
        planes.flat[gaps.cumsum()] = values
    planes = np.rint(planes).clip(*record.limits)
    if len(record.shape) == 3:
        return planes.transpose(1, 2, 0)
    image = np.zeros((planes.shape[1] * rows, planes.shape[2] * columns))
    for plane, (y, x) in zip(planes, record.positions, strict=True):
        image[y::rows, x::columns] = plane
    return image[: record.shape[0], : record.shape[1]]


def read(data, folder):
    segments, tiles = split_header(data)
    header, record = dict(segments), read_record(segments)
    if not record.steps & (MATRICES | SECOND_LOOK) and not record.pull:
        planes = np.array(
            peer_components("opj_decompress", data[data.index(b"\xff\x4f\xff\x51") :], folder, "j2k")
        )
        signed, bits = divmod(header[SIZ][36], 128)
        return finish(planes - (0 if signed else 1 << bits), record)
    data = patched(segments, is_lossy=header[COD][9] == 0) + tiles
    stock = np.array(peer_components("opj_decompress", data, folder, "j2k"))
    width, height = struct.unpack_from(">II", header[SIZ], 18)
    planes = [
        [
            restore_tile(stock[:, top : top + height, left : left + width], top, left, header, record)
            for left in range(0, stock.shape[2], width)
        ]
        for top in range(0, stock.shape[1], height)
    ]
    return finish(np.block(planes), record)


def assert_read_alike(data, folder):
    errors = np.abs(read(data, folder) - mscodec.decode(data))
    info = mscodec.info(data)
    is_exact = info.lossless or info.max_error or info.max_sigma
    assert errors.max() <= (0 if is_exact else 1)
    if info.transform not in ("direct", "none") or info.version == 3:  # only float32's rounding may differ
        assert errors.mean() < 0.01


GOLDEN = [
    path
    for path in sorted((Path(__file__).parents[2] / "golden").glob("v*/*.j*"))
    if path.suffix != ".jpx" and mscodec.info(path.read_bytes()).transform != "predict"
]


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.name)
def test_released_files(path, tmp_path):
    assert_read_alike(path.read_bytes(), tmp_path)


@pytest.mark.parametrize("coder", ["mq", "ht"])
@pytest.mark.parametrize("target", [{}, {"bpp": 2}], ids=["lossless", "lossy"])
def test_tiles_at_odd_origins(coder, target, tmp_path):
    options = {"transform": "klt", "tile_size": 25, "coder": coder, **target}
    assert_read_alike(mscodec.encode(cube(70, 61, 5), **options), tmp_path)


def test_shifted_planes_with_a_pull(tmp_path):
    data = mscodec.encode(frame(190, 255), "dither16", transform="subband-klt", bpp=1)
    record = read_record(split_header(data)[0])
    assert record.steps & SHIFT and record.steps & MATRICES and record.pull
    assert_read_alike(data, tmp_path)


def test_a_bound_with_a_matrix(tmp_path):
    assert_read_alike(mscodec.encode(frame(), "dither16", transform="klt", max_error=2), tmp_path)


@pytest.mark.parametrize("coder", ["mq", "ht"])
@pytest.mark.parametrize("target", [{}, {"bpp": 1}, {"bpp": 12}], ids=["lossless", "coarse", "fine"])
def test_16_bits_fit_the_patched_header(coder, target, tmp_path):
    data = mscodec.encode(frame(depth=16), "dither16", transform="klt", coder=coder, **target)
    assert_read_alike(data, tmp_path)


@pytest.mark.parametrize(
    ("msfa", "options"),
    [
        ("5x5", {"levels": 4}),
        ("2x3", {"tile_size": 75, "transform": np.eye(6) + np.tri(6) / 3}),
        ("2x2", {"levels": 0}),
    ],
)
def test_the_second_look_with_other_cells_and_levels(msfa, options, tmp_path):
    data = mscodec.encode(frame(170, 160, msfa), msfa, bpp=1.5, effort="best", **options)
    assert read_record(split_header(data)[0]).steps & SECOND_LOOK
    assert_read_alike(data, tmp_path)


def test_the_second_look_on_a_cube_of_few_bands(tmp_path):
    data = mscodec.encode(mscodec.study.synthetic_cube((72, 88), (450, 500, 550)), bpp=3, effort="best")
    assert read_record(split_header(data)[0]).steps & SECOND_LOOK
    assert_read_alike(data, tmp_path)
