"""Ways to estimate Te from prepared data."""
