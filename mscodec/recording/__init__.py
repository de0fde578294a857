"""A folder of frames as a whole."""
