"""The high-throughput block coder (T.814, HTJ2K). Start reading at `plain_ht_decoder`."""
