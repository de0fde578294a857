"""Beyond the paper: lossless prediction across the planes. `predictor` runs it, and `fitting` finds it."""
