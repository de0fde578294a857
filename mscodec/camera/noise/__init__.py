"""A camera's noise: its `model`, and `measuring` that from frames of a still scene."""
