"""One window from two grids, in one call."""

from typing import Any

from jaxflex.preparation.pair import Pair
from jaxflex.preparation.scene import Scene


def prepare(
    topography: Any, gravity: Any, *, center: Any = None, window: Any = None, region: Any = None, **settings: Any
) -> Pair:
    """`Scene(topography, gravity, **settings).cut(center, window, region)`."""
    return Scene(topography, gravity, **settings).cut(center, window, region)
