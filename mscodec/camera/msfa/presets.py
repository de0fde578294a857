"""The filter arrays of Shinoda et al., arXiv:1801.03577, and some common ones."""

from collections.abc import Sequence
from typing import Any

MAX_SIDE = 64  # filters along a cell's edge
Description = dict[str, Any]  # the arguments of `MSFA`

PAPER_16 = (424, 448, 469, 482, 500, 517, 535, 554, 566, 584, 602, 622, 644, 666, 687, 720)
PAPER_9 = (424, 469, 500, 535, 566, 584, 622, 666, 720)
VEGETATION_16 = (545, 550, 556, 661, 665, 670, 675, 680, 725, 730, 735, 791, 796, 801, 805, 810)
COLOURS = {"r": 622, "g": 535, "b": 469}  # nominal: the paper's filters nearest to the primaries

RASTER = ((0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11), (12, 13, 14, 15))
ZIGZAG = ((0, 1, 5, 6), (2, 4, 7, 12), (3, 8, 11, 13), (9, 10, 14, 15))  # JPEG's scan
# The paper's figure of its dither layout is lost; this is Bayer's 4x4 ordered-dither matrix.
DITHER = ((0, 8, 2, 10), (12, 4, 14, 6), (3, 11, 1, 9), (15, 7, 13, 5))


def arrange(wavelengths: Sequence[float], layout: Sequence[Sequence[int]]) -> Description:
    return {"wavelengths": [[wavelengths[index] for index in row] for row in layout]}


PRESETS: dict[str, Description] = {
    "raster16": arrange(PAPER_16, RASTER),
    "zigzag16": arrange(PAPER_16, ZIGZAG),
    "dither16": arrange(PAPER_16, DITHER),
    "raster9": arrange(PAPER_9, ((0, 1, 2), (3, 4, 5), (6, 7, 8))),
    "vegetation16": arrange(VEGETATION_16, DITHER),
    **{
        f"bayer-{order}": arrange([COLOURS[colour] for colour in order], ((0, 1), (2, 3)))
        for order in ("rggb", "bggr", "grbg", "gbrg")
    },
    "polar": {"shape": (2, 2)},  # four polarisers, which have no wavelength of their own
}
