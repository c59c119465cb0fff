"""The curves, residuals and tests behind a result, as labelled arrays. `Result` documents each."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import stats

from jaxflex._errors import InputError, choose
from jaxflex.domains.plane import checks
from jaxflex.domains.plane.deconvolution import initial_loads
from jaxflex.inference import profile as profiles
from jaxflex.inference.compiling import outermost
from jaxflex.inference.estimates import Maximum
from jaxflex.inference.exact import Exact
from jaxflex.inference.hypotheses import Test
from jaxflex.physics.curves import ratios
from jaxflex.physics.matrices import assemble, entries, unsheared
from jaxflex.results.shell import ShellSource
from jaxflex.results.source import Source
from jaxflex.windows.window import annulus

PROFILE_POINTS = 41


@eqx.filter_jit
def _profile(maximum: Maximum, index: jax.Array, coordinates: jax.Array) -> jax.Array:
    objective, point = profiles.lifted(maximum.objective, maximum.point, index)
    values = profiles.curve(objective, point, maximum.scan, index, coordinates, isinstance(objective, Exact))
    return 2 * (values - maximum.solution.local.value) / maximum.inflation()[index]


def profile(source: Source, name: str, values: Any) -> xr.DataArray:
    maximum = source.maximum
    chart = maximum.objective.chart
    choose("the parameter to profile", name, chart.names)
    index, parameter = chart.names.index(name), chart.table[name]
    scale = chart.amplitude**parameter.degree
    lower, best, upper = (float(each[index]) for each in (chart.lower, chart.natural(maximum.point), chart.upper))
    if values is None:
        few, many = (8, 2) if isinstance(maximum.objective, Exact) else (PROFILE_POINTS // 2, PROFILE_POINTS // 2)
        near = best + np.linspace(-4, 4, few) * float(jnp.sqrt(maximum.natural_covariance()[index, index]))
        coordinates = np.sort(np.clip(np.r_[np.linspace(lower, upper, many), near, best], lower, upper))
    else:
        coordinates = np.sort(np.ravel(parameter.coordinate(np.asarray(values, float) / scale)))
        if not coordinates.size or not np.all((coordinates >= lower - 1e-9) & (coordinates <= upper + 1e-9)):
            ends = " to ".join(f"{float(parameter.value(end) * scale):.4g}" for end in (lower, upper))
            raise InputError(f"the values of {name} must lie in the range searched, {ends}")
    deviance = np.asarray(_profile(maximum, jnp.asarray(index), jnp.asarray(coordinates)))
    coordinates, first = np.unique(coordinates, return_index=True)
    axis = name, np.asarray(parameter.value(coordinates) * scale), {"units": parameter.unit}
    return xr.DataArray(deviance[first], {name: axis}, name, "deviance")


def likelihood_slice(source: Source, first: str, second: str) -> xr.DataArray:
    maximum = source.maximum
    chart, natural = maximum.objective.chart, maximum.objective.chart.natural(maximum.point)
    indices, axes, coordinates = [], {}, []
    for name in (first, second):
        choose("a parameter of the slice", name, [other for other in chart.names if other not in axes])
        indices.append(index := chart.names.index(name))
        reach = 4 * min(float(jnp.sqrt(maximum.natural_covariance()[index, index])), 1.0)
        ends = np.clip(natural[index] + np.array([-reach, reach]), chart.lower[index], chart.upper[index])
        coordinates.append(np.linspace(ends[0], ends[1], PROFILE_POINTS))
        parameter = chart.table[name]
        axes[name] = (
            name,
            np.asarray(parameter.value(coordinates[-1]) * chart.amplitude**parameter.degree),
            {"units": parameter.unit},
        )
    points = np.tile(natural, (PROFILE_POINTS**2, 1))
    points[:, indices] = np.stack(np.meshgrid(*coordinates, indexing="ij"), axis=-1).reshape(-1, 2)
    objective = eqx.tree_at(lambda o: o.chart.anchored, maximum.objective, 0 * chart.anchored)
    falls = np.asarray(jax.lax.map(objective.value, points) - maximum.solution.local.value)
    return xr.DataArray(-falls.reshape(PROFILE_POINTS, -1), axes, (first, second), "log_likelihood")


def goodness_of_fit(source: Source) -> Test:
    maximum = source.maximum
    frame, angles = checks.directional(source.estimator._frame)
    frame = eqx.tree_at(
        lambda f: (f.shortest, f.longest), frame, (np.asarray(frame.shortest), np.asarray(frame.longest))
    )
    return Test(
        *map(
            float,
            outermost(checks.goodness_of_fit)(maximum.objective.chart, maximum.point, source.fields(), frame, angles),
        )
    )


def residuals(source: Source) -> xr.DataArray:
    maximum, frame = source.maximum, source.estimator._frame
    values = checks.quadratic_residuals(maximum.objective.chart, maximum.point, source.fields(), frame)
    ky, kx = map(np.fft.fftshift, frame.geometry.wavenumbers())
    axes = {"ky": ("ky", ky[:, 0], {"units": "rad/m"}), "kx": ("kx", kx[0], {"units": "rad/m"})}
    return xr.DataArray(np.fft.fftshift(values), axes, ("ky", "kx"), "residual")


def loads(source: Source) -> xr.Dataset:
    maximum, estimator = source.maximum, source.estimator
    pair = initial_loads(estimator._model, maximum.objective.chart, maximum.point, source.fields(), estimator._frame)
    grids = {
        name: (("y", "x"), grid, {"units": "m"})
        for name, grid in zip(("surface_load", "buried_load"), pair, strict=True)
    }
    return xr.Dataset(grids, {"y": ("y", source.y, {"units": "m"}), "x": ("x", source.x, {"units": "m"})})


def _by_wavelength(columns: dict[str, Any], k: np.ndarray) -> xr.Dataset:
    variables = {name: ("wavelength", np.asarray(column)) for name, column in columns.items()}
    return xr.Dataset(variables, {"wavelength": ("wavelength", 2 * np.pi / k, {"units": "m"})})


def curves(source: Source, wavelengths: Any, level: float) -> xr.Dataset:
    maximum = source.maximum
    chart = maximum.objective.chart
    wavelengths = np.geomspace(*source.band(), 100) if wavelengths is None else np.ravel(np.asarray(wavelengths, float))
    if not np.all(np.isfinite(wavelengths) & (wavelengths > 0)):
        raise InputError("wavelengths must be positive and finite")
    k = 2 * np.pi / wavelengths

    def transformed(point: jax.Array) -> jax.Array:
        s11, s12, s22 = entries(chart.model.spectrum(jnp.asarray(k), chart.parameters(point)))
        # Fisher's transformation of the signed coherency keeps the band between 0 and 1.
        return jnp.stack([s12 / s11, jnp.arctanh(jnp.clip(s12 / jnp.sqrt(s11 * s22), -1 + 1e-14, 1 - 1e-14))])

    centre, slopes = jax.jit(lambda p: (transformed(p), jax.jacfwd(transformed)(p)))(maximum.point)
    width = stats.norm.ppf((1 + level) / 2) * np.sqrt(np.einsum("cka,ab,ckb->ck", slopes, maximum.covariance, slopes))
    admittance, z = np.asarray(centre)
    columns = {
        "admittance": admittance,
        "admittance_low": admittance - width[0],
        "admittance_high": admittance + width[0],
        "coherence": np.tanh(z) ** 2,
        "coherence_low": np.tanh(np.maximum(abs(z) - width[1], 0)) ** 2,
        "coherence_high": np.tanh(abs(z) + width[1]) ** 2,
    }
    return _by_wavelength(columns, k)


def spectra(source: Source) -> xr.Dataset:
    if isinstance(source, ShellSource):
        return source.spectra()
    maximum, frame = source.maximum, source.estimator._frame
    chart, rows = maximum.objective.chart, frame.window.rows
    weight = np.where(frame.used(rows), rows.count, 0)
    # Annuli are at least one cycle across the window wide, so that each holds several coefficients.
    rings = annulus(rows.wavenumber[1] + 6 * frame.geometry.fundamental, 1 / 9)
    pooling = (np.unique(rings[weight > 0])[:, None] == rings) * weight
    count = pooling.sum(1)
    columns = {"count": count}
    observed, fitted = frame.window.observe(source.fields()), rows.expect(chart.spectrum(rows.nodes, maximum.point))
    for prefix, matrix in (("", observed), ("fitted_", fitted)):
        s11, s12, s22 = unsheared(
            jnp.where(weight > 0, matrix, 0) @ pooling.T / count * chart.amplitude**2, chart.shear
        )
        columns[f"{prefix}topography_power"] = s11
        if source.paired:
            columns[f"{prefix}gravity_power"] = s22
            columns[f"{prefix}admittance"], columns[f"{prefix}coherence"] = ratios(assemble(s11, s12, s22))
    return _by_wavelength(columns, pooling @ rows.wavenumber[1] / count)


PLANAR_ONLY = (goodness_of_fit, residuals, loads)
