"""The high-throughput block coder (T.814, HTJ2K). Start reading at `plain.clause_7`."""
