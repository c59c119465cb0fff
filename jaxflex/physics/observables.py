"""The fields that can be observed, each as a measurement of a column (Simons & Olhede 2013, eqs 26 to 36)."""

import abc
import dataclasses
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Module, Scalar
from jaxflex.physics.column import Column, Lithosphere
from jaxflex.physics.gravity import SLAB
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import Plate
from jaxflex.physics.shell import continuation_filter


class Observable(Module):
    """The interface of an observed field.

    Attributes:
        kind: its name, as `gravity_kind` gives it.
        sees_depth: whether it depends on the depth of a mass, as gravity does.
    """

    kind: ClassVar[str]
    sees_depth: ClassVar[bool] = False

    @abc.abstractmethod
    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        """The value of the field above a column in equilibrium."""

    def airy_admittance(self, plate: Plate) -> Scalar:
        """The field per metre of topography under Airy isostasy, which is the limit at long wavelengths."""
        return 0.0

    def noise(self, parameters: Values) -> Scalar | None:
        """The standard deviation of its independent error in each cell, or None."""
        return None

    def noise_spectrum(self, k: Array, parameters: Values) -> Scalar | None:
        """The spectral density of the field's noise, or None."""
        return None

    def divided(self, amplitude: Scalar) -> "Observable":
        """Return the observable rescaled for data that were divided by `amplitude`."""
        return self

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {}


class Topography(Observable):
    """The relief of the surface, in m."""

    kind: ClassVar[str] = "topography"

    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        return column.surface


def _subsurface_gravity(column: Column, lithosphere: Lithosphere) -> Array:
    """The gravity of the Moho and of the sheets of mass, in mGal: everything except the surface relief."""
    plate = lithosphere.plate
    gravity = plate.moho_contrast * column.moho * lithosphere.attraction(plate.moho_depth)
    for sheet in column.sheets:
        gravity += sheet.mass * lithosphere.attraction(sheet.depth)
    return gravity


class FreeAirGravity(Observable):
    """The free-air anomaly: the gravity of the whole column, in mGal."""

    kind: ClassVar[str] = "free-air"
    sees_depth: ClassVar[bool] = True

    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        plate = lithosphere.plate
        relief = plate.surface_contrast * column.surface * lithosphere.attraction(plate.water_depth)
        return _subsurface_gravity(column, lithosphere) + relief


class BouguerGravity(Observable):
    """The free-air anomaly less the attraction of the relief, in mGal."""

    kind: ClassVar[str] = "bouguer"
    sees_depth: ClassVar[bool] = True

    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        gravity = _subsurface_gravity(column, lithosphere)
        if "crust_density" not in lithosphere.parameters:
            return gravity
        # The reduction took out the relief at the stated density, whatever the true one is.
        unreduced = lithosphere.plate.crust_density - lithosphere.reduction_density
        return gravity + unreduced * column.surface * lithosphere.attraction(lithosphere.plate.water_depth)

    def airy_admittance(self, plate: Plate) -> Scalar:
        return -SLAB * plate.surface_contrast


class MohoRelief(Observable):
    """The relief of the Moho, in m, as an inversion of gravity gives it. Every sheet of mass is mapped into it.

    Attributes:
        filter_degree: on a sphere, the degree at which the inversion's filter is 1/2. None for no filter.
    """

    kind: ClassVar[str] = "moho-relief"
    filter_degree: Scalar | None = None

    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        plate = lithosphere.plate
        relief = column.moho
        for sheet in column.sheets:
            # Both attractions underflow at short wavelengths, so a sheet at the Moho must not need their ratio.
            at_moho = sheet.depth is plate.moho_depth
            nearer = 1 if at_moho else lithosphere.attraction(sheet.depth) / lithosphere.attraction(plate.moho_depth)
            relief += sheet.mass / plate.moho_contrast * nearer
        if self.filter_degree is None:
            return relief
        radius = lithosphere.observer.radius
        assert radius is not None
        return relief * continuation_filter(lithosphere.k * radius - 0.5, self.filter_degree, radius, plate.moho_depth)

    def airy_admittance(self, plate: Plate) -> Scalar:
        return -plate.surface_contrast / plate.moho_contrast


class _ImperfectGravity(Observable):
    """A wrapper around one kind of gravity, to which a subclass adds noise."""

    sees_depth: ClassVar[bool] = True
    gravity: Observable

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.gravity.kind

    def measure(self, column: Column, lithosphere: Lithosphere) -> Array:
        return self.gravity.measure(column, lithosphere)

    def airy_admittance(self, plate: Plate) -> Scalar:
        return self.gravity.airy_admittance(plate)


class NoisyGravity(_ImperfectGravity):
    """Gravity that may hold white noise, of `gravity_noise` mGal in each cell of `cell_area` m^2."""

    cell_area: Scalar

    def noise(self, parameters: Values) -> Scalar | None:
        return parameters.get("gravity_noise")

    def noise_spectrum(self, k: Array, parameters: Values) -> Scalar | None:
        """The variance, spread evenly over the wavenumbers that the grid holds."""
        noise = self.noise(parameters)
        return None if noise is None else noise**2 * self.cell_area / (2 * math.pi) ** 2

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        noise = Unknown(1e-2, 1e-6, 1e2, unit="mGal", degree=1, default=0.0, optional=True, from_zero=True)
        return {"gravity_noise": noise}


class GravityWithErrors(_ImperfectGravity):
    """Gravity on a sphere whose coefficients have independent errors.

    Published errors are means over the whole body, and tracking is never even. So the errors under one cap are those
    times `gravity_error_scale`.

    Attributes:
        errors: the root mean square error of a 4-pi-normalised coefficient in each degree, in mGal.
    """

    errors: Float[np.ndarray, " degrees"]
    radius: Scalar

    def noise_spectrum(self, k: Array, parameters: Values) -> Scalar | None:
        error = jnp.take(self.errors, (k * self.radius).astype(jnp.int32), mode="clip")
        return (parameters["gravity_error_scale"] * error * self.radius) ** 2 / math.pi

    def divided(self, amplitude: Scalar) -> Observable:
        return dataclasses.replace(self, errors=self.errors / amplitude)

    def parameters(self, plate: Plate) -> dict[str, Parameter]:
        return {"gravity_error_scale": Unknown(1.0, 1e-2, 1e2, default=1.0, from_zero=True)}


SECOND_FIELDS: dict[str, Observable] = {each.kind: each for each in (BouguerGravity(), FreeAirGravity(), MohoRelief())}
"""What may be observed beside the topography, by `gravity_kind`."""
