"""What all the other packages share. Nothing here knows of JPEG 2000's stages, or of filter arrays."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
