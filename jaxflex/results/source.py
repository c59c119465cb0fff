"""The data and settings behind a result, from which its diagnostics are computed on demand."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex.inference.compiling import outermost
from jaxflex.inference.estimates import Estimates, Maximum
from jaxflex.methods.likelihood.estimator import Estimator, Grids, maximum_of, objective_of, report, staged, with_model
from jaxflex.physics.model import LoadOnly, Model


@eqx.filter_jit
def _fields(estimator: Estimator, grids: Grids) -> jax.Array:
    return objective_of(estimator, grids)[2]


def checked_level(level: float) -> float:
    level = as_scalar(level, "level")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level:g}")
    return level


def reported_units(model: Model) -> dict[str, str]:
    """The unit of everything that may be reported, in the order of a table."""
    units = {name: parameter.unit for name, parameter in model.parameters(1.0, 1.0).items()}
    if "te" not in units:
        return units
    return {"te": "m", "rigidity": "N m", "load_power_ratio": "", "load_fraction": ""} | units


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """Two grids with their coordinates in m, and the arguments of the estimator that fits them.

    Unless they are `paired`, both are the same single field.
    """

    topography: np.ndarray
    gravity: np.ndarray
    y: np.ndarray
    x: np.ndarray
    settings: Mapping[str, Any]
    paired: bool = True

    @functools.cached_property
    def estimator(self) -> Estimator:
        mask = ~(np.isnan(self.topography) | np.isnan(self.gravity))
        if self.paired:
            return Estimator(mask.shape, mask=mask, scan="full", **self.settings)
        estimator = Estimator(mask.shape, mask=mask, **{**self.settings, "fix": None})  # type: ignore[arg-type]
        return with_model(estimator, LoadOnly(cell_area=estimator._model.cell_area), self.settings["fix"])

    def staged(self) -> tuple[Estimator, Grids]:
        return staged(self.estimator, self.topography, self.gravity)

    @functools.cached_property
    def maximum(self) -> Maximum:
        with double_precision():
            maximum = outermost(maximum_of)(*self.staged())
            if self.paired:
                return maximum
            return maximum._replace(covariance=2 * maximum.covariance, log_likelihood=maximum.log_likelihood / 2)

    def fields(self) -> jax.Array:
        """The grids as the likelihood sees them."""
        return _fields(*self.staged())

    def profiled(self) -> tuple[str, ...]:
        # Each point on a profile of the exact likelihood costs as much as a whole fit, so only Te gets one.
        return self.estimator._profile or (self.estimator._names if self.estimator._basis is None else ())

    def estimates(self, level: float) -> Estimates:
        profile = self.profiled()
        with double_precision():
            return jax.device_get(outermost(report)(self.maximum, np.asarray(level, self.maximum.point.dtype), profile))

    def units(self) -> dict[str, str]:
        return reported_units(self.estimator._model)

    def band(self) -> tuple[float, float]:
        """The wavelengths that were used: the band asked for, narrowed to what the window holds."""
        frame = self.estimator._frame
        rows = frame.window.rows
        shortest, longest = 2 * np.pi / rows.wavenumber[2].max(), 2 * np.pi / rows.wavenumber[0].min()
        return float(max(frame.shortest, shortest)), float(min(frame.longest, longest))

    def taper(self) -> str:
        return self.estimator._frame.taper

    def description(self) -> dict[str, Any]:
        """The settings that a reader of the result needs, ready for JSON."""
        estimator = self.estimator
        frame, model = estimator._frame, estimator._model
        return {
            "gravity_kind": model.gravity_kind if self.paired else None,
            "likelihood": "whittle" if estimator._basis is None else "exact",
            "errors": estimator._errors if estimator._basis is None else "exact Fisher",
            "shape": list(frame.geometry.shape),
            "spacing": list(frame.geometry.spacing),
            "missing_cells": 0 if frame.mask is None else int(np.count_nonzero(~frame.mask)),
            "observation_height": model.observation_height,
            "plate": dataclasses.asdict(model.plate),
        }

    def setting_lines(self) -> list[str]:
        """The geometry and the band in words."""
        about, (shortest, longest) = self.description(), self.band()
        (rows, columns), (dy, dx) = about["shape"], about["spacing"]
        kind = about["gravity_kind"] or "one field"
        missing = f", {about['missing_cells']} missing" if about["missing_cells"] else ""
        taper = f"taper {self.taper()}" if about["likelihood"] == "whittle" else "no taper"
        return [
            f"{rows} x {columns} cells of {dy / 1e3:.4g} x {dx / 1e3:.4g} km{missing}; {kind}",
            f"band {shortest / 1e3:.4g} to {longest / 1e3:.4g} km; {taper}; "
            f"{about['likelihood']} likelihood; {about['errors']} errors",
        ]
