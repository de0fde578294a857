"""Multi-component transforms: matrices across the planes, how they are found and how they are stored."""
