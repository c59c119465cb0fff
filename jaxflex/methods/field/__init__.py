"""A field of Te from the exact likelihood of a plate whose rigidity varies."""
