"""Synthetic worlds: fractal loads on a plate whose elastic thickness varies, and real loads on a uniform one."""

from jaxflex.domains.plane.fractal import ellipse, world
from jaxflex.run.real_loads import under_real_loads

__all__ = ["ellipse", "under_real_loads", "world"]
