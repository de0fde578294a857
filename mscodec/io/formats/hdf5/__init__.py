"""HDF5. `reader.py` is the way in."""
