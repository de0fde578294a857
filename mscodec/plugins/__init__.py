"""Lets xarray and napari open what `open_frames` opens. They find these modules through entry points."""
