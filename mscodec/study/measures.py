"""The paper's quality measures, and its correlations as measured on images."""

from collections.abc import Iterable, Sequence

import numpy as np

from mscodec.camera.demosaicking import demosaic
from mscodec.camera.msfa.pattern import MSFA, as_msfa, for_frame
from mscodec.camera.msfa.planes import Layout, split
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.metrics import psnr


def opsnr(cube: Array, decoded: Array, msfa: MSFA | str, bit_depth: int, method: str = "brauers") -> float:
    """PSNR against the original cube. `decoded` is a cube, or a frame that is demosaicked first."""
    return psnr(cube, decoded if np.ndim(decoded) == 3 else demosaic(decoded, msfa, method), bit_depth)


def dpsnr(frame: Array, decoded: Array, msfa: MSFA | str, bit_depth: int, method: str = "brauers") -> float:
    """PSNR against the demosaicked, uncompressed frame: the only reference that a real camera has."""
    return opsnr(demosaic(frame, msfa, method), decoded, msfa, bit_depth, method)


def estimate_rho(cube: Array, wavelengths: Sequence[float]) -> tuple[float, float]:
    """A cube's (rho_f, rho_d): its correlation per nanometre and per pixel, by the paper's equations.

    Neighbouring bands whose correlation is not positive count as uncorrelated.
    """
    cube, gaps = np.asarray(cube), np.diff(np.asarray(wavelengths, float))
    if cube.ndim != 3 or cube.shape[2] != len(gaps) + 1 or not len(gaps) or not (gaps > 0).all():
        raise InputError("estimating rho needs a cube of two or more bands, and a rising wavelength for each")
    spatial, spectral, previous = [], [], None
    for index in range(cube.shape[2]):
        band = cube[:, :, index].astype(np.float64).ravel()
        band -= band.mean()
        if not band.any():
            raise InputError(f"band {index} is flat, so it has no correlation")
        band /= np.linalg.norm(band)
        spatial.append(band[1:] @ band[:-1])
        if previous is not None:
            spectral.append(max(float(band @ previous), 0))
        previous = band
    return float(np.mean(np.power(spectral, 1 / gaps))), float(np.mean(spatial))


def measured_correlation(frame: Array, msfa: MSFA | str) -> Array:
    """The correlation between a frame's planes, in band order, to set beside `correlation_model`."""
    covariance = _covariance(frame, as_msfa(msfa))
    deviations = np.sqrt(covariance.diagonal())
    if not deviations.all():
        raise InputError("a plane of the frame is flat, so it has no correlation")
    return covariance / np.outer(deviations, deviations)


def train_klt(frames: Iterable[Array], msfa: MSFA | str) -> Array:
    """An offline KLT from several frames of one camera, to pass to `encode` as its `transform`.

    Each frame counts equally, about its own means. Save the result with `numpy.save`.
    """
    msfa = as_msfa(msfa)
    total = sum(_covariance(frame, msfa) for frame in frames)
    if isinstance(total, int):
        raise InputError("training needs at least one frame")
    return np.linalg.eigh(total)[1].T[::-1].copy()


def _covariance(frame: Array, msfa: MSFA) -> Array:
    frame = np.asarray(frame)
    if frame.ndim != 2 or not frame.size or not np.isfinite(frame).all():
        raise InputError(f"expected a 2-D frame of finite numbers, not an array of shape {frame.shape}")
    planes = split(frame, Layout.of(frame.shape, for_frame(msfa, frame.shape)), np.float64)
    return np.atleast_2d(np.cov(planes.reshape(len(planes), -1), ddof=0))
