"""The whole method of Shinoda et al. (arXiv:1801.03577), with nothing tuned. Start at `diagram.py`.

This package is written to be read, and to be stepped through in a debugger. It uses only Python and
numpy, so it is slow: give it a crop, and not a camera's whole frame. Its files are real JPEG 2000.
Clauses such as B.10.2 and equations such as E-3 are those of ITU-T T.800 (2015). docs/guide follows
one small frame through it, and shows where the tuned twin of each stage lives.

It leaves out these features, and `decode` names the one that it meets:

- Of JPEG 2000: tiles, quality layers, divided precincts, the block coder's optional modes, regions of
  interest, the colour transform, the high-throughput coder (HT) and Part 2.
- Of mscodec: prediction, lossless matrices, a matrix for each subband, the shift of the planes, dropped
  low bits, error bounds, the trellis quantiser, the second look, and the files of other programs.
"""

from .diagram import decode, encode

__all__ = ["decode", "encode"]
