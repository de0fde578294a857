"""The image files that cameras and their owners use. The extension, in any letter case, picks the format."""

from .files import read_image
from .image import Image
from .writers import write_image

__all__ = ["Image", "read_image", "write_image"]
