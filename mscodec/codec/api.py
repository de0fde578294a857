"""`encode` and `decode` for callers. They check the arguments; `pipeline/diagram.py` does the work."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from mscodec.camera.msfa.correlation import RHO_D, RHO_F
from mscodec.camera.msfa.pattern import MSFA, offset_note
from mscodec.camera.noise.model import Noise
from mscodec.codestream import components
from mscodec.codestream.limits import Limits, check, within_memory
from mscodec.support import Array

from .arguments.job import Job
from .arguments.request import make_request
from .choosing import auto
from .fileformat.file import Data, File
from .fileformat.info import describe_foreign
from .pipeline.foreign import decode_foreign
from .pipeline.opening import decode_ours

Pair: TypeAlias = int | tuple[int, int]
Region: TypeAlias = tuple[int, int, int, int] | tuple[slice, slice]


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
    coder: str | None = None,
    max_error: int | None = None,
    max_sigma: float | None = None,
    noise: Noise | None = None,
    effort: str = "fast",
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
    max_error: no sample is off by more than this; 0 is lossless.
    max_sigma: no sample is off by more than so many deviations of its own `noise`, which is by default
        the camera's. With either bound, 0, the top value, `metadata["nodata"]` and
        `metadata["saturated"]` stay exact.
    container: "jp2", "j2k" (a bare codestream), "jpx" (Part 2, for one lossy matrix), or "jph",
        which is what "jp2" becomes with the HT coder.
    metadata: JSON values to keep in the file.
    threads: by default all cores. The bytes do not depend on it.
    levels, block_size, precinct_size, progression, layers: JPEG 2000's own options. Sizes are one
        number or (rows, columns).
    tile_size: in pixels of the image, rounded up to whole cells.
    rho_f, rho_d: the fixed transform's correlations, per nanometre and per pixel.
    coder: "mq", the block coder of Part 1, or "ht", that of HTJ2K: much faster, a little larger, and
        without quality layers. By default "mq", unless the container is "jph".
    effort: "fast", or "best" for a better picture at the same `bpp` or `ratio` and a smaller file at the
        same `psnr`. That takes several times as long, to decode too. Other files do not change with it.
    """
    job = Job.of(
        image, msfa, transform=transform, bit_depth=bit_depth, bpp=bpp, ratio=ratio, psnr=psnr,
        container=container, metadata=metadata, threads=threads, levels=levels, block_size=block_size,
        tile_size=tile_size, precinct_size=precinct_size, progression=progression, layers=layers,
        rho_f=rho_f, rho_d=rho_d, coder=coder, max_error=max_error, max_sigma=max_sigma, noise=noise,
        effort=effort,
    )  # fmt: skip
    if job.msfa and (note := offset_note(job.msfa, job.image.shape)):
        warnings.warn(note, stacklevel=2)
    return auto.best(job).data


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
    request = make_request(shape, reduce, region, layers, partial, threads)
    if record:
        return decode_ours(file, stream, request)
    check(limits or Limits(), "samples", math.prod(shape))  # a palette can multiply the components
    return decode_foreign(file, stream, request)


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
    request = make_request(image.shape, reduce, None, layers, partial, threads)
    return components.decode_components(file.stream(limits, partial), replace(request, region=image))
