"""A synthetic scene, for the demo and wherever no real data is at hand."""

from collections.abc import Sequence

import numpy as np

from mscodec.camera.msfa.presets import PAPER_16
from mscodec.support import Array


def synthetic_cube(
    shape: tuple[int, int] = (512, 512),
    wavelengths: Sequence[float] = PAPER_16,
    bit_depth: int = 12,
    seed: int = 0,
) -> Array:
    """Returns a cube of shape (rows, columns, bands) that shows textured, coloured discs.

    The lighting is uneven, and sensor noise is added.
    """
    rng, (rows, columns) = np.random.default_rng(seed), shape
    y, x = np.ogrid[:rows, :columns]
    bands = np.asarray(wavelengths, np.float32)
    position = (bands - bands.min()) / max(np.ptp(bands), 1)

    def texture(roughness: float) -> Array:
        frequency = np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)) + 0.004
        field = np.fft.irfft2(
            np.fft.rfft2(rng.normal(size=shape)) * frequency**-roughness * np.exp(-8 * frequency**2), shape
        )
        return (field - field.mean()) / (field.std() or 1)

    cube = np.full((rows, columns, len(bands)), 0.2, np.float32) + 0.1 * position
    for _ in range(28):
        centre, radius = rng.uniform(0, shape), rng.uniform(0.05, 0.17) * (rows * columns) ** 0.5
        spectrum = 0.08 + rng.uniform(0.4, 0.8) * np.exp(
            -(((position - rng.uniform(-0.1, 1.1)) / rng.uniform(0.2, 0.5)) ** 2)
        )
        cover = np.clip((radius - np.hypot(y - centre[0], x - centre[1])) / 1.5, 0, 1)
        angle, period = rng.uniform(0, np.pi), rng.uniform(9, 40)
        weave = 1 + rng.uniform(0, 0.2) * np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)
        inside = cover > 0
        cube[inside] += cover[inside, None] * (weave[inside, None] * spectrum - cube[inside])
    cube *= ((0.85 + 0.08 * texture(2.2)) * (1 + 0.07 * texture(1.1)))[:, :, None]
    for band in np.moveaxis(cube, 2, 0):
        band += rng.standard_normal(shape, np.float32) * 0.006 * np.sqrt(band.clip(0.02))
    return np.rint(cube.clip(0, 1) * (2**bit_depth - 1)).astype(np.uint8 if bit_depth <= 8 else np.uint16)
