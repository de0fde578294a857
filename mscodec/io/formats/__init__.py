"""A module for each format. `scan` describes a file; `rebuild`, where there is one, refills its skeleton."""
