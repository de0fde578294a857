"""Embedded block coding with optimised truncation (T.800 Annexes B to E, J.13).

Tier 1 turns each code-block into an embedded string of bytes, `rate` picks where to cut each
string, and tier 2, `packets`, packs the pieces. They talk through `tables`. A block coder is a
package, such as `mq`, with `encode_blocks` and `decode_blocks`. Read `mscodec.plain` first.
"""
