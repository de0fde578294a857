"""Joins the camera to JPEG 2000. Start with `pipeline/diagram.py`; `api.py` is what callers use."""
