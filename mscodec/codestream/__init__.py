"""Plain JPEG 2000 (T.800 Annexes A, B, G and I). Nothing here knows of mosaics.

Reading headers (`boxes`, `markers`, `parameters`, `syntax`, `limits`) needs no compiled code.
"""
