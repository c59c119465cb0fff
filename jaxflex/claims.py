"""What a paper says of a map, with errors from the map's joint draws. `jaxflex.plot.claim` draws each."""

from jaxflex.run.claims import against, mean, profile, ratio

__all__ = ["against", "mean", "profile", "ratio"]
