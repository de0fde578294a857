"""Whole folders: into an archive that can stand in for them, and back.

    card -> finding -> storing -> archive -> restoring -> the same card

`storing` has `encoding` code each frame, with what `keeping` saves of its source, and `copies` take
the other files. `restoring` has `rebuilding` put the sources together again.
"""
