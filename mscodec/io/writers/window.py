"""How a decoded image differs from the one that its metadata was written for."""

from typing import NamedTuple


class Window(NamedTuple):
    """The image's outer corner and the size of its pixels, both in pixels of the whole image."""

    top: float = 0
    left: float = 0
    step: tuple[int, int] = (1, 1)  # (down, across)
    moved: bool = False  # cropped or reduced
    demosaicked: bool = False
    rescaled: bool = False  # the values are no longer counts

    @property
    def is_coarser(self) -> bool:
        return self.step != (1, 1)

    def of_cells(self, corner: tuple[int, int], cell: tuple[int, int]) -> "Window":
        """The window that has one pixel for each cell of this one, from its pixel `corner` on."""
        down, across = self.step
        return self._replace(
            top=self.top + corner[0] * down,
            left=self.left + corner[1] * across,
            step=(down * cell[0], across * cell[1]),
            moved=True,
        )
