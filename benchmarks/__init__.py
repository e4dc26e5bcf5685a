"""Measurements of speed and quality. Run them from the root: `make bench`."""
