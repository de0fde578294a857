"""The block coder of T.800 Annex D, made fast. Its twin in `plain` is the one to read first."""
