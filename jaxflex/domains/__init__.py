"""Where data lie: a rectangle on a plane, or a cap on a sphere."""
