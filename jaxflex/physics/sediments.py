"""The error of a map of sediments.

A basin's light fill is counted as missing rock: it lowers the equivalent topography, and its attraction is taken out of
the Bouguer anomaly. Where the map is wrong, the topography gains relief that is not there. That relief bends no plate
and adds nothing to the free-air gravity, which was measured. So it looks perfectly compensated, and biases Te low.
"""

import dataclasses

from jaxtyping import Float

from jaxflex._arrays import Array, Scalar, namespace
from jaxflex.physics.column import Column, Lithosphere, Sheet
from jaxflex.physics.loads import Amplitudes, InitialLoad
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import Plate


class SedimentError(InitialLoad):
    """Spurious relief, independent of the true loads, with sediment_error^2 times the spectrum of the sediment map.

    Attributes:
        log_wavenumbers: where the map's spectrum is known. It is a power law between them, and level beyond.
        log_densities: the log spectrum of the sediments' weight as equivalent topography, in m^4.
    """

    log_wavenumbers: Float[Array, " knots"]
    log_densities: Float[Array, " knots"]

    is_eroded = False

    def emplace(self, lithosphere: Lithosphere) -> Column:
        # The sheet cancels both the weight and the attraction of the relief.
        plate = lithosphere.plate
        return Column(surface=1.0, sheets=(Sheet(-plate.surface_contrast, plate.water_depth, buried=False),))

    def at_rest(self, lithosphere: Lithosphere) -> Column:
        return self.emplace(lithosphere)

    def amplitudes(self, k: Array, parameters: Values) -> Amplitudes:
        return Amplitudes(None, 1.0 if "sediment_error" in parameters else None)

    def own_spectrum(self, k: Array, parameters: Values, plate: Plate) -> Array | None:
        if "sediment_error" not in parameters:
            return None
        xp = namespace(k, self.log_densities, *parameters.values())
        log_density = xp.interp(xp.log(xp.maximum(k, 1e-12)), self.log_wavenumbers, self.log_densities)
        return parameters["sediment_error"] ** 2 * xp.exp(log_density)

    def divided(self, amplitude: Scalar) -> "SedimentError":
        xp = namespace(amplitude, self.log_densities)
        return dataclasses.replace(self, log_densities=self.log_densities - 2 * xp.log(amplitude))

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {"sediment_error": Unknown(0.5, 1e-3, 30.0, default=0.0, optional=True, from_zero=True)}
