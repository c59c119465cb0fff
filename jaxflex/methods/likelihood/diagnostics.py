"""The curves, residuals and tests behind a result, as labelled arrays. `Result` documents each."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Array
from scipy import special

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError, choose
from jaxflex.inference import profile as profiles
from jaxflex.inference.hypotheses import INCOHERENT, Test, coherence_test
from jaxflex.inference.marginal import MarginalPosterior
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.functions import log_likelihood_of
from jaxflex.physics.curves import ratios
from jaxflex.physics.matrices import Matrices, entries, from_residuals
from jaxflex.physics.parameters import Values

PROFILE_POINTS = 41
POSTERIOR_POINTS = 100
"""The approximate number of points kept where the posterior of Te lies. Half as many span the whole range."""


class _Axis:
    """One free parameter of a fit, as the axis of a curve."""

    def __init__(self, fit: LikelihoodFit, label: str) -> None:
        posterior = fit.posterior
        parameters = fit.likelihood.parameters
        self.label = label
        self.index = parameters.labels.index(label)
        self.parameter = fit.problem.model.parameters()[parameters.owners[self.index]]
        self.scale = fit.likelihood.family.amplitude**self.parameter.degree
        self.lower = float(parameters.lower[self.index])
        self.upper = float(parameters.upper[self.index])
        self.best = float(posterior.unanchored()[0][self.index])
        self.spread = float(np.sqrt(posterior.covariance()[self.index, self.index]))

    def values(self, coordinates: Any) -> np.ndarray:
        return np.asarray(self.parameter.value(coordinates) * self.scale)

    def labelled(self, coordinates: np.ndarray) -> dict[str, Any]:
        return {self.label: (self.label, self.values(coordinates), {"units": self.parameter.unit})}

    def checked_coordinates(self, values: Any) -> np.ndarray:
        coordinates = np.sort(np.ravel(self.parameter.coordinate(np.asarray(values, float) / self.scale)))
        if not coordinates.size or not np.all((coordinates >= self.lower - 1e-9) & (coordinates <= self.upper + 1e-9)):
            ends = " to ".join(f"{self.values(end):.4g}" for end in (self.lower, self.upper))
            raise InputError(f"the values of {self.label} must lie in the range searched, {ends}")
        return coordinates

    def whole_range(self, near: int, far: int) -> np.ndarray:
        """Coordinates within four standard errors of the estimate, and others from bound to bound."""
        around = self.best + np.linspace(-4, 4, near) * self.spread
        everywhere = np.linspace(self.lower, self.upper, far)
        return np.sort(np.clip(np.r_[everywhere, around, self.best], self.lower, self.upper))


def posterior_of(fit: LikelihoodFit) -> dict[str, list[float]] | None:
    """Values of `te`, with the posterior `density` of log Te at each, ready for JSON. None if the fit has no curve."""
    if not isinstance(fit.posterior, MarginalPosterior):
        return None
    log_te = fit.posterior.curve.log_te()
    with double_precision():
        density = fit.posterior.curve.density()
    likely = np.flatnonzero(density > 1e-5 * density.max())
    everywhere = np.linspace(0, log_te.size - 1, POSTERIOR_POINTS // 2).astype(int)
    kept = np.union1d(likely[:: max(likely.size // POSTERIOR_POINTS, 1)], everywhere)
    return {"te": np.exp(log_te[kept]).tolist(), "density": density[kept].tolist()}


def profile(fit: LikelihoodFit, name: str, values: Any) -> xr.DataArray:
    posterior = fit.posterior
    choose("the parameter to profile", name, fit.likelihood.parameters.labels)
    axis = _Axis(fit, name)
    if isinstance(posterior, MarginalPosterior) and axis.index == fit.likelihood.family.target:
        log_te = posterior.curve.log_te()
        coordinates = np.unique(np.r_[log_te[::5], axis.best] if values is None else axis.checked_coordinates(values))
        deviance = np.interp(coordinates, log_te, fit.whole_curve.deviance(with_prior=False))
        return xr.DataArray(deviance, axis.labelled(coordinates), name, "deviance")
    if values is not None:
        coordinates = axis.checked_coordinates(values)
    elif fit.likelihood is not fit.whittle:
        coordinates = axis.whole_range(near=8, far=2)
    else:
        coordinates = axis.whole_range(near=PROFILE_POINTS // 2, far=PROFILE_POINTS // 2)
    coordinates = np.unique(coordinates)
    return xr.DataArray(
        profiles.curve(posterior, axis.index, coordinates), axis.labelled(coordinates), name, "deviance"
    )


def likelihood_slice(fit: LikelihoodFit, first: str, second: str) -> xr.DataArray:
    likelihood = fit.likelihood
    labels = likelihood.parameters.labels
    choose("a parameter of the slice", first, labels)
    choose("a parameter of the slice", second, [label for label in labels if label != first])
    points = np.tile(fit.posterior.unanchored()[0], (PROFILE_POINTS, PROFILE_POINTS, 1))
    labelled: dict[str, Any] = {}
    for dimension, label in enumerate((first, second)):
        axis = _Axis(fit, label)
        reach = 4 * min(axis.spread, 1.0)
        coordinates = np.linspace(
            max(axis.best - reach, axis.lower), min(axis.best + reach, axis.upper), PROFILE_POINTS
        )
        points[..., axis.index] = np.expand_dims(coordinates, 1 - dimension)
        labelled |= axis.labelled(coordinates)
    values = likelihood.with_family(likelihood.family.without_anchor()).value(points)
    # The median of a posterior lies a little off the maximum.
    gains = min(likelihood.value(fit.posterior.point), np.nanmin(values)) - values
    return xr.DataArray(gains, labelled, (first, second), "log_likelihood")


def log_likelihood_at(fit: LikelihoodFit, parameters: Values) -> float:
    fields = (field.reshape(fit.problem.domain.shape) for field in fit.fields)
    return float(log_likelihood_of(fit.problem, parameters, *fields))


def goodness_of_fit(fit: LikelihoodFit) -> Test:
    """The test of the fit. A stored result keeps its own, which another release may have made with another window."""
    return fit.stored_goodness or fit.goodness


def residuals(fit: LikelihoodFit) -> xr.DataArray:
    return fit.problem.domain.residuals(fit.fitted())


def loads(fit: LikelihoodFit) -> xr.Dataset:
    metres = {"units": "m"}
    surface, buried = fit.problem.domain.loads(fit.fitted()).assign_attrs(metres)
    found = xr.Dataset({"surface_load": surface, "buried_load": buried})
    return found.assign_coords(y=("y", fit.y, metres), x=("x", fit.x, metres)) if "y" in found.dims else found


def _by_wavelength(columns: dict[str, Any], k: np.ndarray) -> xr.Dataset:
    variables = {name: ("wavelength", np.asarray(column)) for name, column in columns.items()}
    return xr.Dataset(variables, {"wavelength": ("wavelength", 2 * np.pi / k, {"units": "m"})})


def curves(fit: LikelihoodFit, wavelengths: Any, level: float) -> xr.Dataset:
    """The fitted admittance and coherence, with confidence bands by the delta method."""
    family = fit.likelihood.family
    if wavelengths is None:
        wavelengths = np.geomspace(*fit.problem.domain.band(), 100)
    wavelengths = np.ravel(np.asarray(wavelengths, float))
    if not np.all(np.isfinite(wavelengths) & (wavelengths > 0)):
        raise InputError("wavelengths must be positive and finite")
    k = 2 * np.pi / wavelengths
    # Isostatic residuals would lose the digits of gravity that has decayed at short wavelengths.
    original = dataclasses.replace(family, admittances=tuple(np.zeros_like(each) for each in family.admittances))
    stack = entries(original.expansion(k, fit.posterior.point)[0])
    (d11, d12, d22), (s11, s12, s22) = zip(*((entry[:-1], entry[-1]) for entry in stack), strict=True)
    admittance = s12 / s11
    # Fisher's transformation of the signed coherency keeps the band between 0 and 1.
    coherency = np.clip(s12 / np.sqrt(s11 * s22), -1 + 1e-14, 1 - 1e-14)
    z = np.arctanh(coherency)
    of_coherency = d12 / np.sqrt(s11 * s22) - coherency * (d11 / s11 + d22 / s22) / 2
    slopes = np.array([(d12 - admittance * d11) / s11, of_coherency / (1 - coherency**2)])
    errors = np.sqrt(np.einsum("cak,ab,cbk->ck", slopes, fit.posterior.uncertainty.covariance, slopes))
    admittance_width, z_width = special.ndtri((1 + level) / 2) * errors
    columns = {
        "admittance": admittance,
        "admittance_low": admittance - admittance_width,
        "admittance_high": admittance + admittance_width,
        "coherence": np.tanh(z) ** 2,
        "coherence_low": np.tanh(np.maximum(abs(z) - z_width, 0)) ** 2,
        "coherence_high": np.tanh(abs(z) + z_width) ** 2,
    }
    return _by_wavelength(columns, k)


def _spectral_columns(matrix: Matrices) -> dict[str, Array]:
    if len(matrix) == 1:
        return {"topography_power": matrix[0]}
    admittance, coherence = ratios(matrix)
    return {
        "topography_power": matrix[0],
        "gravity_power": matrix[2],
        "admittance": admittance,
        "coherence": coherence,
        "correlation": np.sign(admittance) * np.sqrt(coherence),
    }


def spectra(fit: LikelihoodFit) -> xr.Dataset:
    family, point, fields = fit.fitted()
    domain = fit.problem.domain
    rows = domain.rows
    annuli = domain.annuli()
    count = annuli.counts.sum(axis=1)
    mean = annuli.counts.T / count
    columns = {"count": count, "freedom": annuli.freedom}
    for prefix, matrix in (("", domain.observe(fields)), ("fitted_", rows.expect(family.spectra(rows.nodes, point)))):
        pooled = np.where(domain.used(), matrix, 0) @ mean * family.amplitude**2
        columns |= {
            prefix + name: each for name, each in _spectral_columns(from_residuals(pooled, family.admittances)).items()
        }
    coordinates = {name: ("wavelength", values) for name, values in annuli.coordinates.items()}
    return _by_wavelength(columns, rows.wavenumber[1] @ mean).assign_coords(coordinates)


def flexure_warnings(fit: LikelihoodFit) -> Iterator[str]:
    """Yield a warning if topography and gravity are not significantly coherent, so that Te rests on the priors."""
    if coherence_test(fit.whittle).p_value > INCOHERENT:
        yield (
            "topography and gravity are coherent at no wavelength, so they show no flexure and Te rests on the priors: "
            "is the ground planed by erosion, the window too narrow, or one grid of another place?"
        )
