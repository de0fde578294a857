"""Recordings: the `Recorder` writes one from a running camera, and `open_frames` reads it as an array."""
