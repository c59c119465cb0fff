"""Means, ratios, profiles and correlations of a map of Te, with errors from the map's joint posterior draws.

`jaxflex.plot.claim` draws each.
"""

from jaxflex.io.polygons import polygons
from jaxflex.run.claims import against, mean, profile, ratio, table

__all__ = ["against", "mean", "polygons", "profile", "ratio", "table"]
