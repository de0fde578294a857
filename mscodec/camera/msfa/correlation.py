"""The paper's model of a mosaic's correlation, from the filter layout alone (its equations 2 to 4)."""

import numbers

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from .pattern import MSFA, as_msfa
from .planes import plane_positions

# The paper's text gives 0.995 per nanometre, but its table of coding gains comes out only with 0.9995.
RHO_F, RHO_D = 0.9995, 0.95


def correlation_model(msfa: MSFA | str, rho_f: float = RHO_F, rho_d: float = RHO_D) -> Array:
    """R_f o R_d in band order: correlation falls by `rho_f` a nanometre and by `rho_d` a pixel.

    Beyond the paper: a filter without a wavelength is taken to be panchromatic, seeing the mean of
    all the bands that have one.
    """
    msfa = as_msfa(msfa)
    return spectral_correlation(msfa, rho_f) * spatial_correlation(np.array(plane_positions(msfa)), rho_d)


def spectral_correlation(msfa: MSFA, rho_f: float) -> Array:
    check_rho("rho_f", rho_f)
    known = np.array([w for w in msfa.band_wavelengths if w is not None], float)
    if not len(known):
        raise InputError("the fixed transform needs the filters' wavelengths, and this filter array has none")
    panchromatic = np.ones((len(msfa.band_wavelengths) - len(known), len(known)))
    sensitivity = np.vstack([np.eye(len(known)), panchromatic])[np.sort(msfa.bands, axis=None)]
    covariance = sensitivity @ rho_f ** np.abs(known[:, None] - known) @ sensitivity.T
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def spatial_correlation(positions: Array, rho_d: float) -> Array:
    check_rho("rho_d", rho_d)
    return rho_d ** np.linalg.norm(positions[:, None] - positions, axis=-1)


def coding_gain(msfa: MSFA | str, rho_f: float = RHO_F, rho_d: float = RHO_D) -> float:
    """What the fixed transform gains over coding the planes apart, in dB, if the model holds."""
    return gain_of(correlation_model(as_msfa(msfa).replace(offset=(0, 0)), rho_f, rho_d)).item()


def gain_of(correlation: Array) -> Array:
    """The coding gain of each correlation matrix in a stack: 10 log10 of 1 / det ** (1 / N)."""
    return -10 * np.linalg.slogdet(correlation)[1] / np.log(10) / correlation.shape[-1]


def check_rho(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")
