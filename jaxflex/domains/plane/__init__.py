"""A rectangle of cells on a plane."""
