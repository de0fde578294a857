"""Filter arrays, noise and demosaicking. Nothing here knows of JPEG 2000."""
