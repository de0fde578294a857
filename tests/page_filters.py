"""The trellis and the second look's filters, from docs/format.md alone. test_format_page.py uses them."""

import numpy as np
from scipy.fft import dctn, idctn

AFTER = np.array([[0, 5, 1, 4, 2, 7, 3, 6], [2, 7, 3, 6, 0, 5, 1, 4]])
MARGIN = 12  # cells; it stands for the endless extension


def undo_trellis(band):
    """In steps."""
    values, state = np.zeros(band.shape), np.zeros(band.shape[:2], int)
    for x in range(band.shape[2]):
        k = np.rint(np.abs(band[..., x])).astype(int)
        even, odd = np.where(k == 1, 15 / 16, k), np.where(k == 1, 5 / 8, k - 0.5)
        values[..., x] = np.sign(band[..., x]) * np.where(state % 2, odd, even)
        state = AFTER[k % 2, state]
    return values


def estimates(picture, top, left, record):
    """Each filter's mean estimate of the error, as planes."""
    above, before = MARGIN + top % 4, MARGIN + left % 4
    extended = np.pad(picture, [(0, 0), (above, MARGIN), (before, MARGIN)], "edge")
    places = np.arange(extended.size).reshape(extended.shape)
    layers = places if len(record.shape) == 3 else mosaic(places, record)[None]
    for groups, estimate in (areas(layers, record.cell), wiener), (blocks(layers), cosine):
        sums, counts = np.zeros((2, extended.size))
        for group in groups:
            np.add.at(sums, group, estimate(extended.flat[group]))
            np.add.at(counts, group, 1)
        means = (sums / np.maximum(counts, 1)).reshape(extended.shape)
        yield means[:, above:-MARGIN, before:-MARGIN].copy()


def mosaic(planes, record):
    rows, columns = record.cell
    image = np.zeros((planes.shape[1] * rows, planes.shape[2] * columns), planes.dtype)
    for plane, (y, x) in zip(planes, record.positions, strict=True):
        image[y::rows, x::columns] = plane
    return image


def areas(layers, cell):
    """The places of each area's patches. `layers` is a cube's bands, or the one mosaic."""
    (rows, columns), width = cell, layers.shape[2]
    ring = np.pad(np.ones(cell, bool), 1)
    if len(layers) <= 4:
        ring[1:-1] = ring[:, 1:-1] = True
    down, across = np.nonzero(ring)
    side = 7 if len(layers) * len(down) <= 32 else 6
    for top in range(1, layers.shape[1] // rows - side, 4):
        for left in range(1, width // columns - side, 4):
            y, x = np.mgrid[top : top + side, left : left + side].reshape(2, -1, 1)
            yield np.hstack(layers[:, y * rows + down - 1, x * columns + across - 1])


def wiener(patches):
    z = patches - patches.mean(axis=0)
    r = len(z) + 0.000004 * (z**2).sum()
    return r * z @ np.linalg.inv(z.T @ z + r * np.eye(z.shape[1]))


def blocks(layers):
    for start in (0, 2):
        all_blocks = np.lib.stride_tricks.sliding_window_view(layers, (8, 8), axis=(1, 2))
        yield all_blocks[:, start::4, start::4].reshape(-1, 8, 8)


def cosine(pixels):
    c = dctn(pixels, norm="ortho", axes=(1, 2))
    c[:, 0, 0] = 0
    return idctn(c / (1 + (c / 2) ** 4), norm="ortho", axes=(1, 2))
