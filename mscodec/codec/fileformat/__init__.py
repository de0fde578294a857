"""What makes a JPEG 2000 file one of ours: the record, and reading it. Nothing here needs compiled code."""
