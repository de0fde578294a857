"""Undoes the transforms across components, and the level shift (T.800 Annex G)."""

import numpy as np

from mscodec.support import Array
from mscodec.support.linear import mix

from .parameters import Parameters
from .size import Component, Size
from .styles import COLOUR_TRANSFORM

_INVERSE_ICT = np.array([[1, 0, 1.402], [1, -0.34413, -0.71414], [1, 1.772, 0]])  # G-12 to G-14


def output_components(size: Size, parameters: Parameters) -> tuple[Component, ...]:
    return parameters.stage.bands if parameters.stage else size.components


def to_samples(planes: list[Array], size: Size, parameters: Parameters) -> list[Array]:
    """A tile's components, from the wavelet's output to integers within their depth."""
    offsets = [float(component.level_shift) for component in size.components]
    if stage := parameters.stage:
        planes, offsets = _mixed(stage.matrix, planes), list(stage.offsets)
    elif parameters.coding.transform == COLOUR_TRANSFORM and len(planes) >= 3:
        reversible = parameters.styles[0].reversible
        planes = [
            *(_inverse_rct(*planes[:3]) if reversible else _mixed(_INVERSE_ICT, planes[:3])),
            *planes[3:],
        ]
    return list(map(_rounded, planes, offsets, output_components(size, parameters)))


def _inverse_rct(luma: Array, blue: Array, red: Array) -> list[Array]:
    green = luma - ((red + blue) >> 2)  # G-6 to G-8
    return [red + green, green, blue + green]


def _mixed(matrix: Array, planes: list[Array]) -> list[Array]:
    stack = np.array(planes, np.float32)
    mix(matrix, stack)
    return list(stack)


def _rounded(plane: Array, offset: float, component: Component) -> Array:
    low, high = component.limits
    whole = round(offset)
    if plane.dtype.kind == "f":
        wide = plane.astype(np.float64) if component.depth > 24 else plane
        # Unlike `clip`, these two also dispose of any NaN that a damaged file has produced.
        plane = np.rint(np.fmin(np.fmax(wide + (offset - whole), low - whole), high - whole))
    else:
        plane = np.clip(plane, low - whole, high - whole)
    plane += whole
    return plane.astype(component.dtype)
