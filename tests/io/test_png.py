"""The PNG reader and rebuilder, judged by Pillow and by libpng."""

import contextlib
import io
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import AWKWARD, cli
from mscodec.codestream.limits import Limits
from mscodec.errors import InputError, LimitError, MscodecError
from mscodec.io import read_image, write_image
from mscodec.io.formats import png
from mscodec.io.source import ReadOptions

CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
KINDS = [(0, b) for b in (1, 2, 4, 8, 16)] + [(3, b) for b in (1, 2, 4, 8)]
KINDS += [(colour, bits) for colour in (2, 4, 6) for bits in (8, 16)]
ADAM7 = ["16462646", "77777777", "56565656", "77777777", "36463646", "77777777", "56565656", "77777777"]
PASSES = np.array([list(row) for row in ADAM7], int)


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def written(samples, colour, bits, interlaced=False, extra=b""):
    rows, columns, _ = samples.shape
    passes = PASSES[np.ix_(np.arange(rows) % 8, np.arange(columns) % 8)] * interlaced
    lines = b""
    for number in range(8):
        for row, wanted in zip(samples, passes == number, strict=True):
            if text := "".join(f"{value:0{bits}b}" for value in row[wanted].ravel()):
                text += "0" * (-len(text) % 8)
                lines += b"\0" + int(text, 2).to_bytes(len(text) // 8, "big")
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", columns, rows, bits, colour, 0, 0, interlaced))
    end = chunk(b"tEXt", b"Comment\0late") + chunk(b"IEND", b"") + b"trailing bytes"
    return b"\x89PNG\r\n\x1a\n" + header + extra + chunk(b"IDAT", zlib.compress(lines)) + end


def rebuilt(path, change=lambda array: array):
    source, target = png.scan(path, ReadOptions()), path.with_name("rebuilt.png")
    png.rebuild(source.parts[0].skeleton(), iter([change(source.frames[0].read().array)]), target, Limits())
    return target.read_bytes()


def scene(*shape, dtype="u1"):
    ramp = np.add.outer(np.arange(shape[0]) // 3, np.arange(shape[1]) // 2).reshape(
        *shape[:2], *[1] * len(shape[2:])
    )
    return (ramp + np.random.default_rng(0).integers(0, 20, shape)).astype(dtype)


@given(st.sampled_from(KINDS), st.integers(1, 19), st.integers(1, 19), st.booleans(), st.booleans())
def test_every_kind_comes_back(tmp_path, kind, rows, columns, interlaced, transparent):
    colour, bits = kind
    samples = np.random.default_rng(rows).integers(0, 1 << bits, (rows, columns, CHANNELS[colour]))
    extra = chunk(b"gAMA", struct.pack(">I", 45455))
    if colour == 3:
        extra += chunk(b"PLTE", bytes(value for i in range(1 << bits) for value in (i, 255 - i, i // 2)))
        extra += chunk(b"tRNS", b"\x00\x80") * transparent
    elif colour in (0, 2):
        extra += chunk(b"tRNS", samples[0, 0].astype(">u2").tobytes()) * transparent
    data = written(samples, colour, bits, interlaced, extra)
    (tmp_path / "a.png").write_bytes(data)
    assert rebuilt(tmp_path / "a.png") == data


@pytest.mark.parametrize(
    "array", [scene(500, 600), scene(40, 50, dtype="u2"), scene(90, 70, 3)], ids=np.shape
)
@pytest.mark.parametrize("options", [{}, {"level": 1, "strategy": 3, "filter": 16}, {"level": 9}], ids=str)
def test_what_libpng_wrote_comes_back(here, array, options):
    data = imagecodecs.png_encode(array, **options)
    (here / "a.png").write_bytes(data)
    assert rebuilt(here / "a.png") == data


@pytest.mark.parametrize("mode", ["1", "L", "P", "LA", "RGB", "RGBA"])
def test_pillow_sees_the_same_pixels(here, mode):
    PIL.Image.fromarray(scene(60, 70, 3)).convert(mode).save("a.png")
    again = PIL.Image.open(io.BytesIO(rebuilt(here / "a.png")))
    with PIL.Image.open("a.png") as original:
        assert again.mode == mode
        assert np.array_equal(again.convert("RGBA"), original.convert("RGBA"))


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_grey_saved_as_colour_is_a_frame(here, mode):
    PIL.Image.fromarray(scene(9, 8)).convert(mode).save("a.png")
    image = png.scan(here / "a.png", ReadOptions()).frames[0].read()
    assert np.array_equal(image.array, scene(9, 8)) and not image.metadata
    again = PIL.Image.open(io.BytesIO(rebuilt(here / "a.png")))
    assert np.array_equal(again, PIL.Image.fromarray(scene(9, 8)).convert(mode))


def test_lossy_colours_go_to_the_nearest_of_the_palette(here):
    data = written(np.array([[[0], [1], [1]]]), 3, 1, extra=chunk(b"PLTE", bytes([9, 50, 90, 200, 9, 9])))
    (here / "a.png").write_bytes(data)
    assert png.scan(here / "a.png", ReadOptions()).frames[0].read().metadata == {"photometric": "rgb"}
    assert rebuilt(here / "a.png", lambda array: array + 7) == data


@pytest.mark.parametrize("default_image", [False, True])
def test_an_animation_is_a_fault(here, default_image):
    first, *others = (PIL.Image.fromarray(scene(9, 8) + step) for step in range(3))
    first.save("a.png", save_all=True, append_images=others, default_image=default_image)
    source = png.scan(here / "a.png", ReadOptions())
    assert "2 more frames" in source.fault
    assert np.array_equal(source.frames[0].read().array, first)


def test_a_file_that_lacks_pixels_is_refused(here):
    data = (AWKWARD / "png_text.png").read_bytes()
    huge = data[:8] + chunk(b"IHDR", struct.pack(">IIBBBBB", 90000, 90000, 8, 0, 0, 0, 0)) + data[33:]
    for damaged in (data[: len(data) // 2], huge):
        (here / "a.png").write_bytes(damaged)
        with pytest.raises(InputError, match="cut short"):
            png.scan(here / "a.png", ReadOptions())


def test_a_skeleton_is_small_and_within_limits(here):
    data = imagecodecs.png_encode(scene(500, 600))
    (here / "a.png").write_bytes(data)
    skeleton = png.scan(here / "a.png", ReadOptions()).parts[0].skeleton()
    assert len(skeleton) == 14 + len(data[:33] + data[-12:])
    with pytest.raises(LimitError):
        png.rebuild(skeleton, iter([scene(500, 600)]), here / "b.png", Limits(samples=1000))


def test_damage_gives_only_our_errors(here):
    data = written(scene(9, 8, 1) % 4, 3, 2, True, chunk(b"PLTE", bytes(range(12))))
    (here / "a.png").write_bytes(data)
    source = png.scan(here / "a.png", ReadOptions())
    skeleton, array, rng = source.parts[0].skeleton(), source.frames[0].read().array, np.random.default_rng(0)

    def damaged(data):
        data = bytearray(data)
        data[rng.integers(len(data))] = rng.choice([0, 1, 2, 3, 4, 6, 8, 16, 255])
        return bytes(data[: rng.integers(4 * len(data))])

    for _ in range(400):
        (here / "a.png").write_bytes(damaged(data))
        with contextlib.suppress(MscodecError):
            assert len(png.scan(here / "a.png", ReadOptions()).parts[0].skeleton()) < 2 * len(data)
        with contextlib.suppress(MscodecError):
            png.rebuild(damaged(skeleton), iter([array]), here / "b.png", Limits())
            assert (here / "b.png").stat().st_size < 2000


def test_repeated_colours_keep_their_indices(here):
    path = AWKWARD / "palette_repeats.png"
    image = read_image(path)
    cli("encode", path, "a.jp2")
    cli("restore", "a.jp2", "back")
    write_image("decoded.png", image)
    with PIL.Image.open(path) as original:
        assert np.unique(original).tolist() == list(range(6))
        for name in ("back/palette_repeats.png", "decoded.png"):
            with PIL.Image.open(name) as again:
                assert np.array_equal(again, original)
                assert np.array_equal(again.convert("RGB"), original.convert("RGB"))


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
@pytest.mark.parametrize("interlaced", [False, True])
def test_a_palette_of_one_colour_is_read_as_indices(here, bits, interlaced):
    indices = scene(11, 13, 1) & ((1 << bits) - 1)
    (here / "a.png").write_bytes(
        data := written(indices, 3, bits, interlaced, chunk(b"PLTE", bytes(3 << bits)))
    )
    assert np.array_equal(png.scan(here / "a.png", ReadOptions()).frames[0].read().array, indices[:, :, 0])
    assert rebuilt(here / "a.png") == data


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_grey_of_few_bits_is_not_scaled(here, bits):
    samples = scene(11, 13, 1) % (1 << bits)
    (here / "a.png").write_bytes(written(samples, 0, bits))
    image = png.scan(here / "a.png", ReadOptions()).frames[0].read()
    assert np.array_equal(image.array, samples[:, :, 0]) and image.bit_depth == bits


@pytest.mark.parametrize(("colour", "extra"), [(0, b""), (3, chunk(b"PLTE", bytes([0] * 6 + [7, 8, 9] * 2)))])
def test_a_version_2_skeleton_takes_what_libpng_expanded(here, colour, extra):
    samples = scene(11, 13, 1) % 4
    (here / "a.png").write_bytes(data := written(samples, colour, 2, extra=extra))
    skeleton = png.scan(here / "a.png", ReadOptions()).parts[0].skeleton()
    old = bytes([skeleton[0] - 128]) + skeleton[1:]
    assert (png.version_of(old), png.version_of(skeleton)) == (2, 3)
    png.rebuild(old, iter([imagecodecs.png_decode(data)]), here / "b.png", Limits())
    assert (here / "b.png").read_bytes() == written(
        samples & 2 if colour else samples, colour, 2, extra=extra
    )
