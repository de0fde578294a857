"""The codec proper. `diagram` has both directions, a line for each stage."""

from .diagram import decode, encode

__all__ = ["decode", "encode"]
