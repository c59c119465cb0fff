"""From the user's grids to data that a method can take."""
