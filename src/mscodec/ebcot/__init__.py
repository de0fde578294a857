"""Embedded block coding with optimised truncation (T.800 Annexes B to E, J.13).

Tier 1 turns each code-block into an embedded string of bytes, `rate` picks where to cut each
string, and tier 2 packs the pieces into packets. Start reading at `plain` and `plain_mq`: they are
the standard's own flow charts, and the fast kernels must agree with them.
"""
