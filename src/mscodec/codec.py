"""The block diagram.

    frame -> planes -> spectral transform -> wavelet -> block coder -> rate control -> packets -> file

`encode_plan` runs it from left to right, and `decode` from right to left.
"""

import functools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from . import _decoding
from ._base import Array, Rect
from ._encoding import auto, output, targets
from ._encoding.job import Job
from ._encoding.plan import Plan, complete
from ._file import Data, File
from ._info import describe_foreign
from ._metrics import mean_squared_error
from .codestream import decoder, encoder
from .codestream.limits import UNLIMITED, Limits, check, within_memory
from .dwt.subbands import subbands
from .mct.model import RHO_D, RHO_F
from .msfa.pattern import MSFA
from .msfa.planes import split

Pair: TypeAlias = int | tuple[int, int]
Region: TypeAlias = tuple[int, int, int, int] | tuple[slice, slice]
Observer: TypeAlias = Callable[[str, Any], None]


def encode(
    image: Array,
    msfa: MSFA | str | os.PathLike[str] | None = None,
    *,
    transform: str | Array | Sequence[Sequence[float]] = "auto",
    bit_depth: int | None = None,
    bpp: float | None = None,
    ratio: float | None = None,
    psnr: float | None = None,
    container: str = "jp2",
    metadata: Any = None,
    threads: int | None = None,
    levels: int | None = None,
    block_size: Pair = 64,
    tile_size: Pair | None = None,
    precinct_size: Pair | None = None,
    progression: str = "LRCP",
    layers: int = 1,
    rho_f: float = RHO_F,
    rho_d: float = RHO_D,
) -> bytes:
    """Compresses a frame or a cube into a JPEG 2000 file; losslessly, unless a target is given.

    image: (rows, columns), a mosaic if `msfa` is given; or (rows, columns, bands). Whole numbers
        of up to 16 bits, in any dtype.
    transform: "auto", "direct", "none", "klt", "fixed", "subband-klt", "predict", or an N x N
        matrix that is applied to the planes in band order.
    bit_depth: by default the camera's, or else the least from 8 up that holds the values.
    bpp: the most bits of file for each pixel, headers included.
    ratio: the same, as a compression ratio against `bit_depth` bits a sample.
    psnr: the least quality of the decoded image, in dB.
    container: "jp2", "j2k" (a bare codestream), or "jpx" (Part 2, for one lossy matrix).
    metadata: JSON values to keep in the file.
    threads: by default all cores. The bytes do not depend on it.
    levels, block_size, precinct_size, progression, layers: JPEG 2000's own options. Sizes are one
        number or (rows, columns).
    tile_size: in pixels of the image, rounded up to whole cells.
    rho_f, rho_d: the fixed transform's correlations, per nanometre and per pixel.
    """
    return encode_job(Job.of(**locals()))


def encode_job(job: Job) -> bytes:
    return auto.best(job, functools.partial(encode_plan, job)).data


def encode_plan(job: Job, plan: Plan, observe: Observer = lambda stage, result: None) -> auto.Attempt | None:
    """One run through the pipeline. The planes are transformed in place, so `observe` must copy them."""
    planes = split(job.image, plan.transform.layout, np.int32 if plan.lossless else np.float32, job.threads)
    observe("planes", planes)

    plan.transform.forward(planes, job.threads)
    coefficients = encoder.analyse(planes, *output.describe(job, plan, planes), job.threads)

    transform = complete(job, plan, coefficients)
    for area, tile in coefficients.tiles:
        transform.mix(tile, coefficients.subbands_of(area), inverse=False, threads=job.threads)
    observe("transform", (transform, coefficients))

    def error(data: bytes) -> float:
        return mean_squared_error(job.image, decode(data, threads=job.threads, limits=UNLIMITED))

    envelope = output.Envelope.of(job, plan, transform)
    if (coded := targets.code_to_target(job, coefficients, transform, envelope, error)) is None:
        return None
    observe("blocks", coded)
    data = envelope.wrap(*coded)
    return auto.Attempt(plan, data, functools.partial(error, data))


@within_memory()
def decode(
    data: Data,
    *,
    reduce: int = 0,
    region: Region | None = None,
    layers: int | None = None,
    partial: bool = False,
    threads: int | None = None,
    limits: Limits | None = None,
) -> Array:
    """The image in a JPEG 2000 file; for one of ours, with the shape and dtype it was encoded from.

    reduce: halves the size so many times. A mosaic stays a mosaic of the same pattern.
    region: (top, left, bottom, right) or two slices, in pixels of the whole image.
    layers: uses only the first so many quality layers.
    partial: decodes what a file that is cut short still holds, instead of raising.
    limits: what the file may declare; see `Limits`.
    """
    file = File.open(data)
    record, stream = file.record, file.stream(limits, partial)
    shape = (record or describe_foreign(file)).shape
    request = _decoding.make_request(shape, reduce, region, layers, partial, threads)
    if record is None:
        check(limits or Limits(), "samples", math.prod(shape))  # a palette can multiply the components
        return _decoding.decode_foreign(file, stream, request)
    transform = _decoding.read_transform(file, record)
    view = _decoding.View.of(file, record, transform, request)
    request = view.request

    def unmix(tile: Array, area: Rect, levels: int) -> None:
        transform.mix(
            tile, subbands(area, levels), inverse=True, threads=request.threads, reduce=request.reduce
        )

    planes = decoder.decode_planes(stream, request, unmix)
    with np.errstate(over="ignore", invalid="ignore"):  # only a forged record can overflow
        transform.inverse(planes, view.decoded, file.header.size.image.shape, request.reduce, request.threads)
        return view.finish(planes)


@within_memory()
def decode_components(
    data: Data,
    *,
    reduce: int = 0,
    layers: int | None = None,
    partial: bool = False,
    threads: int | None = None,
    limits: Limits | None = None,
) -> list[Array]:
    """The codestream's own components, as any decoder gives them, without our record or the boxes."""
    file = File.open(data)
    image = file.header.size.image
    request = _decoding.make_request(image.shape, reduce, None, layers, partial, threads)
    return decoder.decode_components(file.stream(limits, partial), replace(request, region=image))
