"""What a fit hands back, outside JAX."""
