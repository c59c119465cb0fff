"""From the grids people have to windows that can be fitted. Nothing here calls JAX."""
