"""One call of `encode`: its arguments, all checked before any work starts."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import Array
from .._record import Record, dump_metadata, layout_for
from .._threads import thread_count
from ..codestream.boxes import CONTAINERS
from ..codestream.size import Component
from ..errors import InputError
from ..mct.model import RHO_D, RHO_F, check_rho
from ..msfa.pattern import MSFA, as_msfa, for_frame
from ..msfa.planes import Layout
from .options import CodingOptions, one_of
from .samples import as_image, sample_format

NAMED_TRANSFORMS = ("auto", "direct", "none", "klt", "fixed", "subband-klt", "predict")


@dataclass(frozen=True, eq=False)
class Job:
    image: Array
    samples: Component
    msfa: MSFA | None
    transform: str  # "matrix" for a given one
    matrix: Array | None
    rho: tuple[float, float]
    budget: int | None  # bytes
    psnr: float | None
    container: str
    metadata: bytes
    options: CodingOptions
    threads: int
    source: bytes = b""  # see `_source`

    @classmethod
    def of(
        cls, image: Any, msfa: Any, *, transform: Any, bit_depth: Any, bpp: Any, ratio: Any, psnr: Any,
        container: Any, metadata: Any, threads: Any, rho_f: Any, rho_d: Any, **coding: Any,
    ) -> "Job":  # fmt: skip
        image = as_image(image)
        if msfa is not None:
            if image.ndim == 3:
                raise InputError(
                    f"a filter array describes a 2-D frame, but the image is a cube of shape {image.shape}"
                )
            msfa = for_frame(as_msfa(msfa), image.shape)
        samples = sample_format(image, bit_depth, msfa)
        budget = _budget(image, samples, **_targets(bpp=bpp, ratio=ratio, psnr=psnr))
        check_rho("rho_f", rho_f)
        check_rho("rho_d", rho_d)
        if isinstance(transform, str):
            name, matrix = one_of("transform", transform, NAMED_TRANSFORMS), None
        else:
            name, matrix = "matrix", _matrix(transform, len(Layout.of(image.shape, msfa).positions))
        job = cls(
            image, samples, msfa, name, matrix, (rho_f, rho_d), budget, psnr and float(psnr),
            one_of("container", container, CONTAINERS), dump_metadata(metadata),
            CodingOptions.of(**coding), thread_count(threads),
        )  # fmt: skip
        job._check_combination()
        return job

    @property
    def lossless(self) -> bool:
        return self.budget is None and self.psnr is None

    @property
    def allowed_error(self) -> float:
        """The summed squared error at the PSNR target."""
        return self.image.size * (2**self.samples.depth - 1) ** 2 * 10 ** (-(self.psnr or 0) / 10)

    def layout(self, transform: str) -> Layout:
        return layout_for(transform, self.image.shape, self.msfa)

    def record(self, transform: str, parameters: bytes) -> Record:
        return Record(
            self.image.shape, self.image.dtype, self.samples, self.msfa, self.metadata, transform, parameters,
            self.source, version=2 if self.source else 1,
        )  # fmt: skip

    def _check_combination(self) -> None:
        if self.transform == "predict" and not self.lossless:
            raise InputError(
                "transform 'predict' is lossless only; leave out bpp, ratio and psnr, or use 'auto'"
            )
        if self.transform == "fixed" and not (self.msfa and self.msfa.band_wavelengths[0]):
            raise InputError(
                "transform 'fixed' needs a filter array with wavelengths, such as a preset "
                "or a calibration file"
            )
        if self.container == "jpx" and (
            self.lossless or self.transform not in ("auto", "klt", "fixed", "matrix")
        ):
            raise InputError(
                "container 'jpx' holds one lossy matrix: it needs bpp, ratio or psnr, and the transform "
                "'klt', 'fixed' or a matrix; use 'jp2' for the rest"
            )


def check_settings(dtype: np.dtype[Any], msfa: MSFA | None, **options: Any) -> None:
    """Raises what `encode` would about its options, before there is an image."""
    job_with_defaults(np.zeros((1, 1), dtype), msfa, **options)


def job_with_defaults(image: Array, msfa: MSFA | None, **options: Any) -> Job:
    defaults = dict.fromkeys(("bit_depth", "bpp", "ratio", "psnr", "metadata", "threads"))
    defaults |= {"transform": "auto", "container": "jp2", "rho_f": RHO_F, "rho_d": RHO_D}
    return Job.of(image, msfa, **defaults | options)


def _targets(**targets: Any) -> dict[str, float]:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"give at most one of bpp, ratio and psnr, not {' and '.join(given)}")
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1e-9 < float(value) < 1e9:
            raise InputError(f"{name} must be a positive number, not {value!r}")
    return {name: float(value) for name, value in given.items() if name != "psnr"}


def _budget(
    image: Array, samples: Component, bpp: float | None = None, ratio: float | None = None
) -> int | None:
    if ratio is not None:
        return math.floor(image.size * samples.depth / 8 / ratio)
    if bpp is None:
        return None
    pixels = image.shape[0] * image.shape[1]
    nearest = round(bpp * pixels / 8)
    return nearest - (8 * nearest / pixels > bpp)


def _matrix(transform: Any, size: int) -> Array:
    try:
        if np.iscomplexobj(transform):
            raise TypeError
        matrix = np.array(transform, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"transform must be one of {', '.join(NAMED_TRANSFORMS)}, or a matrix of real numbers"
        ) from None
    if matrix.shape != (size, size):
        raise InputError(
            f"the transform matrix must be {size} x {size}, a row and a column for each "
            f"plane; not {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise InputError("the transform matrix has NaN or infinite entries")
    peaks = np.abs(matrix).max(axis=1, keepdims=True)
    if not peaks.all() or np.linalg.cond(matrix / peaks) > 1e4:
        raise InputError("the transform matrix is singular, or too nearly so to be undone")
    # A row's scale changes nothing.
    return matrix / peaks / np.linalg.norm(matrix / peaks, axis=1, keepdims=True)
