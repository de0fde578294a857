"""The paper's quality measures, and functions that measure correlations on images."""

from collections.abc import Iterable, Sequence

import numpy as np

from mscodec.camera.demosaicking import demosaic
from mscodec.camera.demosaicking.cells import cell_means
from mscodec.camera.msfa.pattern import MSFA, as_msfa, for_frame
from mscodec.camera.msfa.planes import Layout, split
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.metrics import psnr


def opsnr(cube: Array, decoded: Array, msfa: MSFA | str, bit_depth: int, method: str = "brauers") -> float:
    """Returns the PSNR against the original cube. If `decoded` is a frame, it is demosaicked first.

    With the method "cells", the original is first averaged over each cell.
    """
    return psnr(ideal_cube(cube, msfa, method), _as_cube(decoded, msfa, method), bit_depth)


def dpsnr(frame: Array, decoded: Array, msfa: MSFA | str, bit_depth: int, method: str = "brauers") -> float:
    """Returns the PSNR against the cube demosaicked from the uncompressed frame.

    For a real camera this is the only available reference, because the original cube is unknown.
    """
    return psnr(demosaic(frame, msfa, method), _as_cube(decoded, msfa, method), bit_depth)


def ideal_cube(cube: Array, msfa: MSFA | str, method: str) -> Array:
    """What a demosaicking method would make of this cube's mosaic, if it were perfect."""
    cube = np.asarray(cube)
    return cell_means(cube, as_msfa(msfa)) if method == "cells" and cube.ndim == 3 else cube


def _as_cube(decoded: Array, msfa: MSFA | str, method: str) -> Array:
    return decoded if np.ndim(decoded) == 3 else demosaic(decoded, msfa, method)


def estimate_rho(cube: Array, wavelengths: Sequence[float]) -> tuple[float, float]:
    """Returns a cube's correlation per nanometre (rho_f) and per pixel (rho_d), by the paper's equations.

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
    """Returns the correlation matrix of a frame's planes in band order, like `correlation_model`."""
    covariance = _covariance(frame, as_msfa(msfa))
    deviations = np.sqrt(covariance.diagonal())
    if not deviations.all():
        raise InputError("a plane of the frame is flat, so it has no correlation")
    return covariance / np.outer(deviations, deviations)


def train_klt(frames: Iterable[Array], msfa: MSFA | str) -> Array:
    """Trains a KLT on several frames from one camera. Pass the result to `encode` as `transform`.

    Each frame has the same weight, and its planes' own means are subtracted first. You can save the result
    with `numpy.save`.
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
