"""Tier 1 as the standard's flow charts have it. The fast coders must agree with these twins."""
