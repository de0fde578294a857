"""TIFF, BigTIFF and DNG. `reader.py` is the way in."""
