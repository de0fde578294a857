"""A caller's arguments, all checked before any work starts."""
