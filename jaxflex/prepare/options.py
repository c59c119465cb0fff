"""What the user says about a pair of grids, and about the part of them to use."""

from typing import Any

from jaxflex._keywords import Keywords
from jaxflex.io.cropping import Crop
from jaxflex.physics.plate import DEFAULT_PLATE, Plate


class SurveyOptions(Keywords):
    """The keywords that describe the two grids, the plate and what covers it.

    Args:
        gravity_kind: `"bouguer"`, `"free-air"`, `"observed"` (with normal gravity in it) or `"moho-relief"`.
        spacing: m, one number or (dy, dx). Needed for grids without coordinates, whose first cell is at (0, 0).
        plate: the plate's constants.
        observation_height: m above sea level. By default the height that the gravity's grid states, or else 0.
        ocean: whether heights below zero lie under sea water.
        crust: `"crust1"` for CRUST1.0, a Dataset like that of `earth_crust`, or the path of a file of such grids or of
            CRUST1.0's archive. It gives the sediments, the ice and the Moho, except those whose keyword is given.
        moho_depth: m below sea level, in place of the plate's. A grid or a path gives each window its mean.
        crust_density: kg/m^3, given in the same ways as `moho_depth`.
        ice_thickness: m, a number, a grid or a path. The topography is then the surface of the ice.
        sediment_thickness: m, a number, a grid or a path. Sediments lie under any sea and ice.
        sediment_density: kg/m^3, a number, a grid or a path: their mean from top to bottom. It has no default.
        exact_sediments: whether a grid of `sediment_thickness` is exact. If not, a likelihood fit under the flexible
            model integrates over its errors, whose size is the parameter `sediment_error`.
        equivalent_rock: whether the topography already counts water, ice and sediments as rock of the same weight.
    """

    gravity_kind: str
    spacing: float | tuple[float, float] | None = None
    plate: Plate = DEFAULT_PLATE
    observation_height: float | None = None
    ocean: bool = False
    crust: Any = None
    moho_depth: Any = None
    crust_density: Any = None
    ice_thickness: Any = None
    sediment_thickness: Any = None
    sediment_density: Any = None
    exact_sediments: bool = False
    equivalent_rock: bool = False


class PlaceOptions(Keywords):
    """One window of the grids. By default it is the whole of them.

    Args:
        center: (x, y) of the window, in the topography's own coordinates, which may be longitude and latitude.
        window: its size in m, one number or (height, width).
        region: (west, east, south, north), in place of `center` and `window`.
    """

    center: tuple[float, float] | None = None
    window: float | tuple[float, float] | None = None
    region: tuple[float, float, float, float] | None = None

    def crop(self) -> Crop | None:
        return Crop.about(self.center, self.window, self.region)
