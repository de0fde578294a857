"""Reads and writes the image files of cameras and their users.

The extension picks the format, whatever its letter case.
"""

from .files import read_image
from .image import Image
from .writers import write_image

__all__ = ["Image", "read_image", "write_image"]
