"""The multispectral filter array: its description, and the ways between frames, planes and cubes."""
