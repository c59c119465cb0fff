"""A cap on a sphere."""
