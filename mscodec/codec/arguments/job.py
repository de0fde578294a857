"""One call of `encode`: its arguments, all checked before any work starts."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscodec.camera.msfa.correlation import RHO_D, RHO_F, check_rho
from mscodec.camera.msfa.pattern import MSFA, as_msfa, for_frame
from mscodec.camera.msfa.planes import Layout
from mscodec.codestream.boxes import CONTAINERS
from mscodec.codestream.size import Component
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.threads import thread_count

from ..fileformat.metadata import dump_metadata
from ..transforms.named import BY_NAME, GIVEN, NamedTransform
from ..transforms.subject import Subject
from .bounds import bins_for, bound_of
from .options import CODERS, HT, MQ, CodingOptions, one_of
from .samples import as_image, sample_format

AUTO = "auto"
FAST, BEST = EFFORTS = "fast", "best"
NAMED_TRANSFORMS = (AUTO, *(name for name, kind in BY_NAME.items() if kind is not GIVEN))


@dataclass(frozen=True, eq=False)
class Job(Subject):
    kind: NamedTransform | None  # None leaves the choice to us
    budget: int | None  # bytes
    psnr: float | None
    container: str
    metadata: bytes
    options: CodingOptions
    effort: str = FAST
    source: bytes = b""  # see `fileformat.source`
    source_version: int = 1  # the first format version that can hold that source

    @classmethod
    def of(
        cls, image: Any, msfa: Any = None, *, transform: Any = AUTO, bit_depth: Any = None, bpp: Any = None,
        ratio: Any = None, psnr: Any = None, container: Any = "jp2", metadata: Any = None,
        threads: Any = None, rho_f: Any = RHO_F, rho_d: Any = RHO_D, coder: Any = None,
        max_error: Any = None, max_sigma: Any = None, noise: Any = None, effort: Any = None, **coding: Any,
    ) -> "Job":  # fmt: skip
        """From the arguments of `mscodec.encode`."""
        image = as_image(image)
        msfa = _filter_array(msfa, image)
        samples = sample_format(image, bit_depth, msfa)
        _check_targets(bpp=bpp, ratio=ratio, psnr=psnr, max_error=max_error, max_sigma=max_sigma)
        bound = bound_of(max_error, max_sigma, noise, msfa)
        depth_is_stated = bit_depth is not None or bool(msfa and msfa.bit_depth)
        check_rho("rho_f", rho_f)
        check_rho("rho_d", rho_d)
        kind: NamedTransform | None
        if isinstance(transform, str):
            kind, matrix = BY_NAME.get(one_of("transform", transform, NAMED_TRANSFORMS)), None
        else:
            kind, matrix = GIVEN, _matrix(transform, len(Layout.of(image.shape, msfa).positions))
        container, coder = _container_and_coder(container, coder)
        job = cls(
            image=image,
            samples=samples,
            msfa=msfa,
            matrix=matrix,
            rho=(rho_f, rho_d),
            part_2=container == "jpx",
            threads=thread_count(threads),
            kind=kind,
            bins=bins_for(bound, image, samples, depth_is_stated, metadata) if bound else None,
            budget=_budget(image, samples, bpp, ratio),
            psnr=None if psnr is None else float(psnr),
            container=container,
            metadata=dump_metadata(metadata),
            options=CodingOptions.of(coder=coder, **coding),
            effort=FAST if effort is None else one_of("effort", effort, EFFORTS),
        )
        job._check_combination()
        return job

    @property
    def lossless(self) -> bool:
        """Whether the wavelet and the block coder lose nothing. With `bins` the file still may."""
        return self.budget is None and self.psnr is None

    @property
    def allowed_error(self) -> float:
        """The summed squared error at the PSNR target."""
        return self.image.size * (2**self.samples.depth - 1) ** 2 * 10 ** (-(self.psnr or 0) / 10)

    @property
    def planes(self) -> Layout:
        """The image's own planes, in band order."""
        return Layout.of(self.image.shape, self.msfa)

    def _check_combination(self) -> None:
        if self.kind:
            self.kind.check(self.msfa, self.lossless)
        if self.part_2 and (self.lossless or (self.kind and not self.kind.suits_part_2)):
            raise InputError(
                "container 'jpx' holds one lossy matrix: it needs bpp, ratio or psnr, and the transform "
                "'klt', 'fixed' or a matrix; use 'jp2' for the rest"
            )


def check_settings(dtype: np.dtype[Any], msfa: MSFA | None, **options: Any) -> None:
    """Raises what `encode` would about its options, before there is an image."""
    Job.of(np.zeros((1, 1), dtype), msfa, **options)


def _container_and_coder(container: Any, coder: Any) -> tuple[str, str]:
    """Settles both options. The HT coder implies JPH in place of JP2, and JPH implies the HT coder."""
    container = one_of("container", container, CONTAINERS)
    if coder is None:
        return container, HT if container == "jph" else MQ
    coder = one_of("coder", coder, CODERS)
    if (container, coder) == ("jph", MQ):
        raise InputError("container 'jph' is for coder 'ht'; use 'jp2' or 'j2k' with coder 'mq'")
    if (container, coder) == ("jpx", HT):
        raise InputError("container 'jpx' is for coder 'mq'; use 'jph' or 'j2k' with coder 'ht'")
    return "jph" if (container, coder) == ("jp2", HT) else container, coder


def _filter_array(msfa: Any, image: Array) -> MSFA | None:
    if msfa is None:
        return None
    if image.ndim == 3:
        raise InputError(
            f"a filter array describes a 2-D frame, but the image is a cube of shape {image.shape}"
        )
    return for_frame(as_msfa(msfa), image.shape)


def _check_targets(**targets: Any) -> None:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) > 1:
        raise InputError(
            f"give at most one of bpp, ratio, psnr, max_error and max_sigma, not {' and '.join(given)}"
        )
    given.pop("max_error", None)  # a whole number, and it may be 0
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1e-9 < float(value) < 1e9:
            raise InputError(f"{name} must be a positive number, not {value!r}")


def _budget(
    image: Array, samples: Component, bpp: float | None = None, ratio: float | None = None
) -> int | None:
    if ratio is not None:
        return math.floor(image.size * samples.depth / 8 / float(ratio))
    if bpp is None:
        return None
    pixels = image.shape[0] * image.shape[1]
    bpp = float(bpp)
    nearest = round(bpp * pixels / 8)
    return nearest - 1 if 8 * nearest / pixels > bpp else nearest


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
