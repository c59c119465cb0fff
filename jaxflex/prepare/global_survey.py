"""A body's shape and gravity, checked and reduced: the Bouguer anomaly, the Moho and the crust."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, InputWarning, choose
from jaxflex._notes import warned
from jaxflex.domains.sphere.relief import Field, MohoInversion, evaluate, lowest, relief_gravity, resized
from jaxflex.domains.sphere.simulation import HIGHEST_DEGREE, LOWEST_DEGREE, checked_lmax
from jaxflex.io.coefficients import as_coefficients
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.plate import Plate
from jaxflex.prepare.global_fields import (
    GRAVITY_UNITS,
    gravity_errors,
    gravity_field,
    lacks_flattening,
    mean_radius,
    resolved_degree,
    wrong_kind,
)

DEFAULT_DEGREE = 100
LEAST_DEFAULT_DEGREE = 40
"""The minimum default for the highest degree. Large errors below it come from partial tracking of a body."""


class GlobalSurvey:
    """The shape and the gravity of a whole body, as 4-pi-normalised coefficients.

    Each field is a path, a `Coefficients`, a pyshtools object, an array of shape (2, L + 1, L + 1), a global
    DataArray, or the name of a model in `pyshtools.datasets`, such as "Mars.GMM3".

    Args:
        shape: the radius of the surface, or its height above the body's mean radius.
        gravity: what `gravity_kind` says.
        body: a `Body`, or the name of a preset.
        gravity_kind: "observed" (potential coefficients, with their own GM and radius or else the body's),
            "free-air" or "bouguer" (a potential, or radial gravity in mGal at the mean radius), or "moho-relief" (m).
        lmax: the highest degree of the results; by default that of both fields, and at most 100. Higher degrees
            of the shape, up to 360, still enter the Bouguer correction.
        plate: the body's own by default.
        topography_unit: such as "km". It overrules the source's; where neither states one it is m.

    Attributes:
        topography: the relief about the mean surface in m, of shape (2, lmax + 1, lmax + 1).
        gravity_errors: the error of one coefficient in each degree, in mGal. None if the source states none.
        resolved_degree: the highest, up to `lmax`, at which those are still small beside the gravity.
        notes: the steps from the input to the fields.
    """

    def __init__(
        self,
        shape: Any,
        gravity: Any,
        *,
        body: Body | str,
        gravity_kind: str = "observed",
        lmax: int | None = None,
        plate: Plate | None = None,
        topography_unit: str | None = None,
    ) -> None:
        choose("gravity_kind", gravity_kind, GRAVITY_UNITS)
        self.body = checked_body(body)
        self.gravity_kind = gravity_kind
        self.plate = self.body.plate if plate is None else plate
        if not isinstance(self.plate, Plate):
            raise InputError(f"plate must be a jaxflex.Plate, not {plate!r}")
        if self.plate.moho_depth >= self.body.radius / 2:
            raise InputError(f"moho_depth ({self.plate.moho_depth:g} m) must be under half of the body's radius")
        lmax = None if lmax is None else checked_lmax(lmax)

        shape = as_coefficients(shape, "shape", topography_unit)
        gravity = as_coefficients(gravity, "gravity")
        available = min(shape.lmax, gravity.lmax)
        least = lmax or LOWEST_DEGREE
        if available < least:
            raise InputError(f"shape reaches degree {shape.lmax} and gravity {gravity.lmax}, but lmax needs {least}")
        self.lmax = lmax or min(available, DEFAULT_DEGREE)

        notes: list[str] = []
        self._mean_radius = mean_radius(shape, self.body, notes)
        self._relief = resized(shape.values, min(shape.lmax, HIGHEST_DEGREE))
        self._relief[0, 0, 0] = 0
        self.topography = resized(self._relief, self.lmax)
        self.topography.flags.writeable = False

        self._gravity = gravity_field(gravity, gravity_kind, self.body, self.lmax, notes)
        self._gravity[0, 0, 0] = 0
        self.gravity_errors = gravity_errors(gravity, gravity_kind, self.body, self.lmax)
        self.resolved_degree = self.lmax
        if self.gravity_errors is not None:
            self.resolved_degree = resolved_degree(self._gravity, self.gravity_errors)
        if gravity_kind == "observed" and lacks_flattening(shape, gravity, self.body):
            message = (
                "gravity holds the body's flattening and shape does not, as if its heights were above the geoid: "
                "the Moho and the crust will be wrong unless shape is the radius of the surface"
            )
            notes += warned([message])
        density = float(self.plate.surface_contrast)
        highest = max(self.resolved_degree, LEAST_DEFAULT_DEGREE)
        if warning := wrong_kind(self.topography, self._gravity, gravity_kind, density, highest):
            notes += warned([warning])
        self.notes = tuple(notes)
        self._bouguer: Field | None = None
        self._mohos: dict[tuple[float | None, float | None], tuple[Field, float]] = {}

    def __repr__(self) -> str:
        return f"GlobalSurvey({self.body.name}, gravity_kind={self.gravity_kind!r}, lmax={self.lmax})"

    def _note(self, step: str) -> None:
        self.notes += (step,)

    @property
    def _mean_thickness(self) -> float:
        return float(self.plate.moho_depth - self.plate.water_depth)

    def bouguer(self) -> Field:
        """The finite-amplitude Bouguer anomaly, as radial gravity in mGal at `body.radius`, without its mean."""
        if self._bouguer is None:
            radius = self.body.radius
            anomaly = self._gravity.copy()
            if self.gravity_kind == "moho-relief":
                density = float(self.plate.moho_contrast)
                anomaly = relief_gravity(anomaly, self._mean_radius - self._mean_thickness, density, radius, self.lmax)
            elif self.gravity_kind != "bouguer":
                density = float(self.plate.surface_contrast)
                anomaly -= relief_gravity(self._relief, self._mean_radius, density, radius, self.lmax)
                self._note(
                    f"finite-amplitude Bouguer correction at {density:g} kg/m3, "
                    f"from the shape to degree {self._relief.shape[-1] - 1}"
                )
            anomaly[0, 0, 0] = 0
            self._bouguer = anomaly
        return self._bouguer.copy()

    def moho(self, filter_degree: float | None = 70, minimum_thickness: float | None = None) -> tuple[Field, float]:
        """The relief about the mean Moho, positive upward, and the mean thickness of the crust, both in m.

        Moho relief that was given as such comes back unfiltered.

        Args:
            filter_degree: where the continuation filter is 1/2. None for no filter.
            minimum_thickness: the least thickness of the crust anywhere, in m. By default the plate's `moho_depth`
                fixes the mean.

        Raises:
            InputError: if the iteration does not converge.
        """
        half = None if filter_degree is None else as_scalar(filter_degree, "filter_degree")
        least = None if minimum_thickness is None else as_scalar(minimum_thickness, "minimum_thickness")
        if half is not None and half <= 0:
            raise InputError(f"filter_degree must be positive, not {half:g}")
        if least is not None and not 0 <= least < self._mean_radius / 2:
            raise InputError(f"minimum_thickness is in m, from 0 to half of the radius, not {least:g}")
        key = (None if half is None else float(half), None if least is None else float(least))
        if key not in self._mohos:
            self._mohos[key] = self._invert(*key)
        relief, mean = self._mohos[key]
        return relief.copy(), mean

    def _invert(self, filter_degree: float | None, minimum_thickness: float | None) -> tuple[Field, float]:
        """The Moho's relief and the crust's mean thickness. `MohoInversion` gives the equation."""
        mean = self._mean_thickness
        if self.gravity_kind == "moho-relief":
            return self._gravity, mean if minimum_thickness is None else minimum_thickness - lowest(
                self.topography - self._gravity
            )
        inversion = MohoInversion(self.bouguer(), self.body.radius, float(self.plate.moho_contrast), filter_degree)
        if minimum_thickness is None:
            relief = inversion(self._mean_radius - mean)
        else:
            relief, mean = inversion.anchored(self.topography, self._mean_radius, minimum_thickness, mean)
        filtered = "unfiltered" if filter_degree is None else f"filtered to 1/2 at degree {filter_degree:g}"
        anchor = "" if minimum_thickness is None else f", so that the thinnest is {minimum_thickness / 1e3:g} km"
        self._note(f"Moho inversion, {filtered}, under a mean crust of {mean / 1e3:.2f} km{anchor}")
        return relief, mean

    def crustal_thickness(
        self, filter_degree: float | None = 70, minimum_thickness: float | None = None, step: float = 1.0
    ) -> xr.DataArray:
        """The crust's thickness in m, at the centres of cells `step` degrees wide. See `moho` for the arguments."""
        step = float(as_scalar(step, "step"))
        if not 0.05 <= step <= 90 or abs(180 / step - round(180 / step)) > 1e-6:
            raise InputError(f"step is in degrees, from 0.05 to 90, and must divide 180, not {step:g}")
        relief, mean = self.moho(filter_degree, minimum_thickness)
        lon = (np.arange(2 * round(180 / step)) + 0.5) * step
        lat = lon[: lon.size // 2] - 90
        values = mean + evaluate(self.topography - relief, lat, lon)
        if minimum_thickness is None and values.min() < 0:
            message = f"the Moho rises up to {-values.min():.0f} m above the surface"
            warnings.warn(f"{message}: raise moho_depth, or give a minimum_thickness", InputWarning, stacklevel=2)
        coordinates = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
        attrs = {"units": "m", "long_name": "crustal thickness", "body": self.body.name, "mean_thickness": mean}
        return xr.DataArray(values, coordinates, ("lat", "lon"), "crustal_thickness", attrs)
