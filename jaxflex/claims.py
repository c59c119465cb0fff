"""What a paper says of a map, with errors from the map's joint draws. `jaxflex.plot.claim` draws each."""

from jaxflex.io.polygons import polygons
from jaxflex.run.claims import against, mean, profile, ratio, table

__all__ = ["against", "mean", "polygons", "profile", "ratio", "table"]
