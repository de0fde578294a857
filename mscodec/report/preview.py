"""Makes an 8-bit picture of a frame or a cube."""

from collections.abc import Sequence

import numpy as np

from mscodec.support import Array

# The CIE 1931 observer as sums of skewed Gaussians (Wyman, Sloan and Shirley, JCGT 2(2), 2013):
# each lobe's height, centre, and width below and above it.
_OBSERVER = (
    ((1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)),
    ((0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)),
    ((1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)),
)
_XYZ_TO_RGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


def preview(image: Array, wavelengths: Sequence[float | None] | None = None) -> Array:
    """Returns an 8-bit picture of a frame or a cube.

    If the bands span the visible range, the picture is sRGB. Otherwise it is in false colour, with the
    longest wavelengths shown as red. Brightness is scaled to each image, so do not take measurements from
    the picture.
    """
    image = np.asarray(image)
    if image.ndim == 2 or image.shape[2] == 1:
        return _gamma(_scaled(image.reshape(image.shape[:2]).astype(np.float32)))
    known = {band: w for band, w in enumerate(wavelengths or ()) if w is not None}
    if len(known) >= 3 and min(known.values()) < 490 and max(known.values()) > 600:
        return _gamma(_scaled(_combine(image, list(known), _srgb_weights(np.array(list(known.values()))))))
    bands = sorted(known, key=known.__getitem__) if len(known) >= 3 else list(range(image.shape[2]))
    if len(bands) == 3 and not known:
        bands.reverse()  # three nameless bands are most likely red, green and blue already
    weights = np.maximum(1 - np.abs(np.linspace(0, 2, len(bands)) - [[2], [1], [0]]), 0.001)
    colours = _combine(image, bands, weights)
    return _gamma(np.dstack([_scaled(colours[:, :, channel]) for channel in range(3)]))


def as_shown(picture: Array, bit_depth: int) -> Array:
    """Scales samples to 8 bits. Use it for grey or RGB images that are already meant for a screen."""
    return np.rint(picture * np.float32(255 / (2**bit_depth - 1))).clip(0, 255).astype(np.uint8)


def _srgb_weights(wavelengths: Array) -> Array:
    """Returns each band's contribution to red, green and blue.

    The spectrum is interpolated between the bands. The weights are scaled so that a flat spectrum is white.
    """
    grid, order = np.arange(380.0, 781), np.argsort(wavelengths)
    observer = [
        sum(
            height * np.exp(-0.5 * ((grid - centre) / np.where(grid < centre, below, above)) ** 2)
            for height, centre, below, above in lobes
        )
        for lobes in _OBSERVER
    ]
    spectra = np.array(
        [np.interp(grid, wavelengths[order], unit[order]) for unit in np.eye(len(wavelengths))]
    )
    weights = _XYZ_TO_RGB @ np.array(observer) @ spectra.T
    return weights / weights.sum(axis=1, keepdims=True)


def _combine(cube: Array, bands: list[int], weights: Array) -> Array:
    full = np.zeros((cube.shape[2], 3), np.float32)
    full[bands] = weights.T
    return np.array([row @ full for row in cube], np.float32)  # row by row, to spare a float copy of the cube


def _scaled(values: Array) -> Array:
    low = min(float(np.percentile(values, 0.5)), 0) if values.min() < -0.2 * values.max() else 0
    return (values - low) / max(float(np.percentile(values, 99.7)) - low, 1e-9)


def _gamma(linear: Array) -> Array:
    linear = linear.clip(0, 1)
    return np.rint(
        255 * np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    ).astype(np.uint8)
