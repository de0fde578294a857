"""Other codecs, driven as a careful user of them would."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

import mscodec
from corpus import Frame
from mscodec.camera.msfa.planes import Layout, merge, split
from mscodec.support import Array


def planes_of(frame: Frame) -> Array:
    """The same planes that mscodec codes, as (rows, columns, planes)."""
    planes = split(frame.image, Layout.of(frame.image.shape, frame.msfa), frame.image.dtype.type)
    return np.ascontiguousarray(planes.transpose(1, 2, 0))


def openjpeg(image: Array, depth: int, **options: object) -> bytes:
    options = {"reversible": True, "codecformat": "j2k", "mct": False, "planar": False} | options
    return imagecodecs.jpeg2k_encode(image, bitspersample=depth, **options)


def openjph(image: Array, **options: object) -> bytes:
    return imagecodecs.htj2k_encode(image, reversible=True, rgb=False, planar=False, **options)


def layouts(frame: Frame) -> tuple[Array, Array, list[Array]]:
    """The planes last; the planes first; and as grey images: the frame, and planes stacked or tiled."""
    planes = planes_of(frame)
    planar = np.ascontiguousarray(planes.transpose(2, 0, 1))
    grid = np.block([list(row) for row in planar.reshape(*frame.msfa.shape, *planar.shape[1:])])
    return planes, planar, [frame.image, planar.reshape(-1, planar.shape[2]), grid]


def bounded_sizes(
    frame: Frame, error: int, codecs: tuple[str, ...] = ("JPEG-LS", "SZ3", "LERC")
) -> dict[str, int]:
    """Bytes for each codec at a bound on the error, with its best layout."""
    planes, planar, grey = layouts(frame)

    def sz3(image: Array) -> bytes:  # it takes floats, and rounding them brings back the half count
        return imagecodecs.sz3_encode(image.astype(np.float32), mode="abs", abs=error + 0.499)

    encoders = {
        "JPEG-LS": (lambda image: imagecodecs.jpegls_encode(image, level=error), grey),
        "SZ3": (sz3, [*grey, planar]),
        "LERC": (
            lambda image: imagecodecs.lerc_encode(image, level=error, compression="zstd"),
            [*grey, planes],
        ),
    }
    return {name: min(map(len, map(encoders[name][0], encoders[name][1]))) for name in codecs}


def lossless_sizes(frame: Frame, codecs: tuple[str, ...]) -> dict[str, int]:
    """Bytes for each codec, with its best layout."""
    planes, planar, grey = layouts(frame)

    def jpeg_xl(image: Array) -> bytes:
        return imagecodecs.jpegxl_encode(image, lossless=True, effort=7, planar=image.ndim == 3 or None)

    encoders = {
        "OpenJPEG": (lambda image: openjpeg(image, frame.bit_depth), [*grey, planes]),
        "OpenJPH": (openjph, [*grey, planes]),
        "JPEG XL": (jpeg_xl, [*grey, planar]),
        "JPEG-LS": (imagecodecs.jpegls_encode, grey),
        "PNG": (lambda image: imagecodecs.png_encode(image, level=9), grey),
    }
    return {name: min(map(len, map(encoders[name][0], encoders[name][1]))) for name in codecs}


def paper_on_openjpeg(frame: Frame, size: int) -> float:
    """The PSNR of the paper's KLT on OpenJPEG at `size` bytes, of which the matrix takes 2 an entry.

    imagecodecs asks OpenJPEG for a quality, so that is searched for, and the last step interpolated.
    """
    layout = Layout.of(frame.image.shape, frame.msfa)
    planes = split(frame.image, layout, np.float64)
    vectors = planes.reshape(len(planes), -1)
    mean, matrix = vectors.mean(axis=1, keepdims=True), np.linalg.eigh(np.cov(vectors))[1].T[::-1]
    transformed = matrix @ (vectors - mean)
    scale = 32000 / np.abs(transformed).max()
    components = np.rint(transformed * scale).astype(np.int16).reshape(planes.shape).transpose(1, 2, 0).copy()
    budget = size - 2 * matrix.size

    def psnr(data: bytes) -> float:
        decoded = imagecodecs.jpeg2k_decode(data, planar=True).reshape(vectors.shape) / scale
        restored = (matrix.T @ decoded + mean).reshape(planes.shape)
        image = merge(restored, layout, frame.image.shape, frame.image.dtype, (0, 2**frame.bit_depth - 1))
        return mscodec.psnr(frame.image, image, frame.bit_depth)

    qualities, files = [30.0, 94.0], [b"", b""]
    while not all(files) or (len(files[1]) > 1.02 * len(files[0]) and qualities[1] - qualities[0] > 0.02):
        data = openjpeg(components, 16, level=sum(qualities) / 2, reversible=False, numthreads=2)
        qualities[len(data) > budget], files[len(data) > budget] = sum(qualities) / 2, data
    return float(np.interp(budget, list(map(len, files)), list(map(psnr, files))))


class Av1(NamedTuple):
    size: int  # bytes
    psnr: float
    seconds: float  # that aomenc took


def paper_on_av1(frame: Frame, level: int) -> Av1:
    """The paper's KLT planes, one above another, as a 12-bit grey AV1 picture. It needs Debian's aom-tools.

    The matrix is charged one byte for each angle, and the means two bytes each.
    """
    layout = Layout.of(frame.image.shape, frame.msfa)
    planes = split(frame.image, layout, np.float64)
    count, rows, columns = planes.shape
    vectors = planes.reshape(count, -1)
    mean, matrix = vectors.mean(axis=1, keepdims=True), np.linalg.eigh(np.cov(vectors))[1].T[::-1]
    transformed = matrix @ (vectors - mean)
    scale = 2040 / np.abs(transformed).max()
    no_colour = np.zeros(2 * ((count * rows + 1) // 2) * ((columns + 1) // 2))
    picture = np.rint(np.append(transformed * scale, no_colour) + 2048).astype("<u2")
    encoder = (
        f"aomenc -y -q --i420 --monochrome -w {columns} -h {count * rows} --profile=2 -b 12 "
        f"--input-bit-depth=12 --limit=1 --passes=1 --end-usage=q --cq-level={level} --tune=psnr "
        "--cpu-used=4 --threads=1 --obu -o coded picture"
    )
    with tempfile.TemporaryDirectory() as name:
        picture.tofile((folder := Path(name)) / "picture")
        start = time.perf_counter()
        subprocess.run(encoder.split(), cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        subprocess.run(
            ["aomdec", "--rawvideo", "-o", "back", "coded"], cwd=folder, check=True, capture_output=True
        )
        decoded = (np.fromfile(folder / "back", "<u2")[: vectors.size] - 2048.0) / scale
        size = (folder / "coded").stat().st_size + count * (count - 1) // 2 + 2 * count
    restored = (matrix.T @ decoded.reshape(vectors.shape) + mean).reshape(planes.shape)
    image = merge(restored, layout, frame.image.shape, frame.image.dtype, (0, 2**frame.bit_depth - 1))
    return Av1(size, mscodec.psnr(frame.image, image, frame.bit_depth), seconds)
