"""The data and settings behind a result on a sphere."""

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import double_precision
from jaxflex.inference.compiling import outermost
from jaxflex.inference.estimates import Maximum
from jaxflex.methods.likelihood import sphere_estimator as spherical
from jaxflex.physics.bodies import Body
from jaxflex.physics.matrices import unsheared
from jaxflex.results.source import Source


@dataclasses.dataclass(frozen=True, eq=False)
class ShellSource(Source):
    """Coefficients in place of grids, with the sines stacked below the cosines. `y` and `x` are degree and order.

    `settings` holds the arguments of the spherical estimator, the body as a dictionary, and the `center`.
    """

    @functools.cached_property
    def estimator(self) -> Any:
        settings: dict[str, Any] = {**self.settings, "body": Body(**self.settings["body"])}
        del settings["center"]
        return spherical.Estimator(**settings)

    @functools.cached_property
    def maximum(self) -> Maximum:
        fields = (field.reshape(2, self.x.size, self.x.size) for field in (self.topography, self.gravity))
        with double_precision():
            return outermost(spherical.maximum_of)(
                *spherical.staged(self.estimator, next(fields), next(fields), self.settings["center"])
            )

    def profiled(self) -> tuple[str, ...]:
        return self.estimator._names

    def band(self) -> tuple[float, float]:
        longest, shortest = 2 * np.pi / self.estimator._cap.rows.nodes[list(self.estimator.degrees)]
        return float(shortest), float(longest)

    def taper(self) -> str:
        return f"{self.settings['tapers']} Slepian of bandwidth {self.estimator._cap.bandwidth}"

    def description(self) -> dict[str, Any]:
        kept = ("gravity_kind", "body", "center", "cap", "tapers", "lmax", "filter_degree", "load")
        about = {"likelihood": "whittle", "errors": "sandwich", "degrees": list(self.estimator.degrees)}
        return (
            {name: self.settings[name] for name in kept} | about | {"plate": dataclasses.asdict(self.settings["plate"])}
        )

    def setting_lines(self) -> list[str]:
        about, (shortest, longest) = self.description(), self.band()
        (longitude, latitude), (low, high), name = about["center"], about["degrees"], about["body"]["name"]
        return [
            f"{name}: a cap of {about['cap']:g} degrees at {longitude:g}/{latitude:g}; {about['gravity_kind']}",
            f"degrees {low} to {high}, band {shortest / 1e3:.4g} to {longest / 1e3:.4g} km; taper {self.taper()}",
        ]

    def spectra(self) -> xr.Dataset:
        """Localised power for each coefficient, admittance, coherence and signed correlation, by degree."""
        objective: Any = self.maximum.objective
        used, chart, columns = np.flatnonzero(self.estimator._used), objective.chart, {"count": objective.weight}
        for prefix, matrix in (("", objective.observed), ("fitted_", objective.expected(self.maximum.point))):
            s11, s12, s22 = unsheared(matrix, chart.shear) * chart.amplitude**2
            correlation = s12 / np.sqrt(s11 * s22)
            found = {
                "topography_power": s11,
                "gravity_power": s22,
                "admittance": s12 / s11,
                "coherence": correlation**2,
            }
            columns |= {prefix + name: values for name, values in (found | {"correlation": correlation}).items()}
        wavelength = "wavelength", 2 * np.pi / np.asarray(objective.rows.nodes)[used], {"units": "m"}
        variables = {name: ("wavelength", np.asarray(values)[used]) for name, values in columns.items()}
        return xr.Dataset(variables, {"wavelength": wavelength, "degree": ("wavelength", used)})
