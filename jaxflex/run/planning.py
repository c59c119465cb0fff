"""Choosing the size of a window for a wanted precision."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex.domains.plane.rectangle import TooFewWavenumbers
from jaxflex.methods.likelihood.estimator import Estimator, problem_of
from jaxflex.methods.likelihood.functions import fisher_matrix
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.run.experiments import held, settings_of
from jaxflex.run.study import study

SIDES = (16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512)


class NeededWindow(NamedTuple):
    """The smallest square window that reached the wanted precision.

    Attributes:
        window: its side, m.
        cells: its side in cells.
        precision: the relative error of Te that 95% of its draws stayed within.
        study: the Monte Carlo study of that window.
    """

    window: float
    cells: int
    precision: float
    study: xr.Dataset

    def __repr__(self) -> str:
        return (
            f"{self.window / 1e3:.4g} km ({self.cells} cells) a side: 95% of draws give Te within {self.precision:.1%}"
        )


def _least_error(estimator: Estimator, parameters: Mapping[str, float]) -> float:
    """A lower bound on the standard error of Te, from the Fisher matrix of independent coefficients."""
    with double_precision():
        matrix = np.array([list(row.values()) for row in fisher_matrix(estimator, parameters).values()])
    # In SI the entries span forty orders of magnitude, so the matrix is inverted as one of correlations.
    scale = np.sqrt(np.diag(matrix)) + 1e-300
    scaled = matrix / scale / scale[:, None] + 1e-12 * np.eye(len(scale))
    return np.sqrt(abs(np.linalg.inv(scaled)[0, 0])) / scale[0]


def window_needed(
    parameters: Mapping[str, float],
    *,
    spacing: float,
    gravity_kind: str,
    precision: float = 0.2,
    plate: Plate = DEFAULT_PLATE,
    draws: int = 400,
    **settings: Any,
) -> NeededWindow:
    """The smallest square window in which 95% of estimates of Te lie within `precision` of the truth.

    Sides rise by about a quarter at a time, from 16 to 512 cells. The Fisher matrix rules out those that are
    surely too small, unless there are priors, and a study tries the rest in turn. The other
    arguments are those of `study`.

    `parameters` are in SI, `spacing` is in m, and `precision` is a fraction of the true Te.

    Examples:
        >>> needed = jf.window_needed(truth, precision=0.5, draws=40, **grid)
        >>> side = needed.window  # m
    """
    precision = as_scalar(precision, "precision")
    spacing = as_scalar(spacing, "spacing")
    if not 0 < precision < 1:
        raise InputError(f"precision is a share of Te, such as 0.2, not {precision:g}")
    if refused := {"shape", "models", "checkpoint", "mask"} & {k for k, value in settings.items() if value is not None}:
        raise InputError(f"window_needed tries windows of many sizes, so it takes no {', '.join(sorted(refused))}")
    fitted = {name: value for name, value in settings.items() if name in settings_of(Estimator)}
    fitted["fix"] = held(fitted.get("fix"), {"load_correlation": 0.0, "load_ratio_slope": 0.0, **parameters})
    for side in SIDES:
        try:
            estimator = Estimator((side, side), spacing, gravity_kind, plate, **fitted)
        except TooFewWavenumbers:
            continue
        problem = problem_of(estimator)
        if "te" not in problem.selection.free:
            raise InputError("Te is fixed, so no window is needed for it")
        # Priors add to the information of the data, so with them the Fisher matrix rules out nothing.
        if (
            problem.parameters.prior is None
            and 1.96 * _least_error(estimator, parameters) > 1.1 * precision * parameters["te"]
        ):
            continue
        tried = study(
            parameters,
            shape=(side, side),
            spacing=spacing,
            gravity_kind=gravity_kind,
            plate=plate,
            draws=draws,
            **settings,
        )
        errors = abs(tried["estimate"].sel(parameter="te") / parameters["te"] - 1).fillna(np.inf)
        if (reached := float(np.quantile(errors, 0.95, method="inverted_cdf"))) <= precision:
            return NeededWindow(side * spacing, side, reached, tried)
    raise InputError(
        f"no window of up to {SIDES[-1]} cells ({SIDES[-1] * spacing / 1e3:.4g} km) a side gives Te within "
        f"{precision:.1%}: a stiff plate needs a coarser spacing, and a weak one needs shorter wavelengths"
    )
