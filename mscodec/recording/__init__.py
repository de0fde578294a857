"""The `Recorder`, which encodes frames from a running camera into a folder."""
