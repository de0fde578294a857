"""The paper's whole method, with nothing tuned."""
