"""Spectral transforms: what is done across the planes before each is coded on its own.

`transform.Transform` holds the numbers that a file stores and applies them. The other modules
each design or compute one kind.
"""
