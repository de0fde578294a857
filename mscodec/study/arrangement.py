"""Beyond the paper: searches for the arrangement of given filters that compresses best."""

import itertools

import numpy as np

from mscodec.camera.msfa.correlation import RHO_D, RHO_F, gain_of, spatial_correlation, spectral_correlation
from mscodec.camera.msfa.pattern import MSFA, as_msfa


def best_arrangement(
    msfa: MSFA | str, rho_f: float = RHO_F, rho_d: float = RHO_D, restarts: int = 12
) -> MSFA:
    """Rearranges the filters to give the highest coding gain that a local search finds.

    The search repeatedly makes the best swap of two filters, until no swap raises the gain. It starts from
    the given arrangement, from a serpentine order, and from `restarts` random arrangements with a fixed
    seed. A better arrangement than the result may exist.
    """
    msfa = as_msfa(msfa)
    spectral, places = spectral_correlation(msfa, rho_f), np.argwhere(np.ones(msfa.shape))
    spatial, count = spatial_correlation(places, rho_d), len(places)

    serpentine = np.arange(count).reshape(msfa.shape)
    serpentine[1::2] = serpentine[1::2, ::-1].copy()
    rng = np.random.default_rng(0)
    starts = [np.argsort(msfa.bands, axis=None, kind="stable"), serpentine.ravel()]
    starts += [rng.permutation(count) for _ in range(restarts)]
    swaps = np.tile(np.arange(count), (1 + count * (count - 1) // 2, 1))  # the first leaves all in place
    for swap, pair in zip(swaps[1:], itertools.combinations(range(count), 2), strict=True):
        swap[list(pair)] = pair[::-1]

    results = []
    for where in starts:  # each plane's place in the cell
        while True:
            options = where[swaps]
            gains = gain_of(spectral * spatial[options[:, :, None], options[:, None, :]])
            if gains.max() <= gains[0] + 1e-9:
                break
            where = options[gains.argmax()]
        results.append((gains[0], where))
    bands = np.sort(msfa.bands, axis=None)[np.argsort(max(results, key=lambda result: result[0])[1])]
    return msfa.replace(
        wavelengths=[[msfa.band_wavelengths[band] for band in row] for row in bands.reshape(msfa.shape)]
    )
