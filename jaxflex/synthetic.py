"""Synthetic worlds: fractal loads on a plate whose elastic thickness varies from place to place."""

from jaxflex.domains.plane.fractal import ellipse, world

__all__ = ["ellipse", "world"]
