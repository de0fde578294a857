"""Each format has a module here.

Its `scan` describes a file. A format with compressed pixels also has `rebuild`, which puts the pixels back
into a skeleton.
"""
