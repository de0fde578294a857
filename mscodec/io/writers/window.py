"""How a decoded image differs from the one that its metadata was written for."""

from typing import NamedTuple


class Window(NamedTuple):
    """The image's outer corner and the size of its pixels, both in pixels of the whole image."""

    top: float = 0
    left: float = 0
    step: int = 1
    moved: bool = False  # cropped or reduced
    demosaicked: bool = False
