"""Filters that guess, from a lossy picture alone, what its coding error is."""
