"""Tier 2: the blocks' bytes in packets, behind headers that say what they hold (T.800 B.9, B.10)."""
