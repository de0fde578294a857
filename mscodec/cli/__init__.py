"""The `mscodec` command. Modules that need numba are imported inside the commands that use them."""

from .app import main

__all__ = ["main"]
