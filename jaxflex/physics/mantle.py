"""Dynamic support from the mantle: a normal stress on the base of the plate, which gives relief with no crustal root.

Convection, dense keels and glacial rebound all give such a stress. Its source is taken as density anomalies in a
viscous half-space. Those at a depth z pass (1 + kz) exp(-kz) of their weight to the plate, and exp(-kz) of their
attraction to the surface (Parsons & Daly 1983). So the stress comes with 1 / (1 + kz) of the gravity of a surface load
of that weight.
"""

import dataclasses
import math

from jaxflex._arrays import Array, Scalar, namespace
from jaxflex.physics.column import Column, Lithosphere, Sheet
from jaxflex.physics.loads import Amplitudes, InitialLoad
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import Plate

MANTLE_PARAMETERS = ("mantle_uplift", "mantle_slope", "mantle_depth")
REFERENCE_WAVENUMBER = 2 * math.pi / 1000e3
"""The wavenumber at which `mantle_uplift` is stated."""
CORNER_WAVENUMBER = 2 * math.pi / 5000e3
"""The spectrum levels off below this wavenumber, which keeps its variance finite."""
MOHO_DEPTHS_TO_TOP = 5.0
"""The shallowest anomalies lie this many times as deep as the Moho: at 175 km under a continent, and 60 km at sea.

Without such a limit the load imitates the gravity of basins and plutons, and its prior is then fitted to those.
This depth gives the best intervals on plates of known Te: see `python -m benchmarks.priors top`.
"""
DEFAULT_SLOPE = -2.0
DEFAULT_DEPTH = 400e3
"""The defaults of `mantle_slope` and `mantle_depth`, where only `mantle_uplift` is given."""


class MantleSupport(InitialLoad):
    """The basal stress, expressed as the uplift in m that it would give to dry land on a plate with no strength.

    Its power is absolute, so it is the same under a plain as under mountains. Its spectral density is

        S(k) = mantle_uplift^2 / (2 pi k0^2)  (k / k0)^mantle_slope  (F(k) / F(k0))^2,    F(k) = (1 + k top) exp(-k top)

    So `mantle_uplift` is the root mean square uplift in one unit of log k, at the wavelength 2 pi / k0 = 1000 km.
    F takes away the short waves, as it does for the shallowest anomalies. `mantle_depth` is the z that gives the
    gravity.

    Attributes:
        unit: the height, in m, that counts as 1 in the fields.
        top: the depth of the shallowest anomalies, as a multiple of the Moho's depth.
    """

    unit: Scalar = 1.0
    top: Scalar = MOHO_DEPTHS_TO_TOP

    is_eroded = False

    def emplace(self, lithosphere: Lithosphere) -> Column:
        plate = lithosphere.plate
        depth = lithosphere.parameters.get("mantle_depth", DEFAULT_DEPTH)
        weight = -plate.mantle_density
        # This sheet at the surface has the attraction of the deep anomalies. The traction is the rest of their weight.
        mass = weight / (1 + lithosphere.k * depth)
        return Column(sheets=(Sheet(mass, plate.water_depth, buried=False),), traction=weight - mass)

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        return Amplitudes(None, 1.0 if "mantle_uplift" in parameters else None)

    def own_spectrum(self, k: Array, parameters: Values, plate: Plate) -> Array | None:
        if "mantle_uplift" not in parameters:
            return None
        xp = namespace(k, plate.moho_depth, *parameters.values())
        k0 = REFERENCE_WAVENUMBER
        top = self.top * plate.moho_depth
        log_ratio = xp.log((k**2 + CORNER_WAVENUMBER**2) / (k0**2 + CORNER_WAVENUMBER**2)) / 2
        log_fading = xp.log((1 + k * top) / (1 + k0 * top)) - (k - k0) * top
        log_shape = parameters.get("mantle_slope", DEFAULT_SLOPE) * log_ratio + 2 * log_fading
        return (parameters["mantle_uplift"] / self.unit) ** 2 / (2 * math.pi * k0**2) * xp.exp(log_shape)

    def divided(self, amplitude: Scalar) -> "MantleSupport":
        return dataclasses.replace(self, unit=self.unit * amplitude)

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {
            "mantle_uplift": Unknown(100.0, 1e-9, 1e4, unit="m", default=0.0, optional=True, from_zero=True),
            "mantle_slope": Unknown(DEFAULT_SLOPE, -12.0, 6.0, "linear", default=DEFAULT_SLOPE, optional=True),
            "mantle_depth": Unknown(DEFAULT_DEPTH, 20e3, 3000e3, unit="m", default=DEFAULT_DEPTH, optional=True),
        }
