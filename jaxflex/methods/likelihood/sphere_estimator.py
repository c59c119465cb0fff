"""The spherical estimator as a pure JAX function of two sets of coefficients and a centre."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, as_count, as_scalar, cast, float_type, known
from jaxflex._errors import InputError, choose
from jaxflex.domains.sphere.simulation import LOWEST_DEGREE, checked_lmax, shell_model
from jaxflex.inference.batching import in_chunks, only_if
from jaxflex.inference.chart import Point
from jaxflex.inference.estimates import Estimates, Maximum
from jaxflex.inference.fitting import maximise, normalised, pose
from jaxflex.inference.sandwich import Square, sandwich
from jaxflex.inference.selection import Bounds, bounded, checked_tolerance, names_of, select_parameters
from jaxflex.inference.whittle import Whittle
from jaxflex.methods.likelihood.estimator import report
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.matrices import Matrices, between_inverses
from jaxflex.physics.parameters import Parameters
from jaxflex.physics.plate import Plate
from jaxflex.windows.caps import Cap
from jaxflex.windows.harmonics import present

Data = tuple[Float[Array, "2 l m"], Float[Array, "2 l m"], Float[Array, "2"]]
FEWEST_DEGREES = 8
CHUNK = 8
cap_for = functools.lru_cache(maxsize=8)(Cap)


class Estimator(eqx.Module):
    """Maximum-likelihood estimates in a spherical cap: `estimator(topography, gravity, center=(lon, lat))`.

    Like the planar `Estimator`, whose arguments it shares, the call is pure JAX. It always scans all of Te's
    range. Degrees below 3 are left out of both fields.

    Args:
        body: a `Body`, or the name of a preset.
        lmax: the highest degree of the coefficients, up to 360.
        cap: the angular radius of the window, in degrees.
        tapers: how many. Their bandwidth is the least that puts 99% of each inside the cap.
        gravity_kind: `"free-air"` or `"bouguer"` (radial gravity in mGal at the mean radius plus
            `observation_height`), or `"moho-relief"` (m).
        plate: the body's own by default.
        free: as on the plane, but with `load_density` and without `gravity_noise`.
        min_degree: the lowest localised degree to use; the bandwidth by default.
        max_degree: the highest; at most, and by default, `lmax` less the bandwidth.
        filter_degree: where the continuation filter that made the Moho relief is 1/2. None for no filter.
        load: `"chordal"` or `"legendre"`, the two Matern spectra.
    """

    _model: Any
    _cap: Cap
    _used: np.ndarray
    _fixed: dict[str, Scalar]
    _bounds: dict[str, tuple[Scalar, Scalar]]
    _tolerance: Scalar
    _names: tuple[str, ...] = eqx.field(static=True)
    _profile: tuple[str, ...] = eqx.field(static=True)
    _lengths: tuple[float, float] = eqx.field(static=True)

    def __init__(
        self,
        body: Body | str,
        lmax: int,
        cap: float,
        tapers: int = 1,
        *,
        gravity_kind: str,
        plate: Plate | None = None,
        fix: Parameters | None = None,
        free: Iterable[str] = (),
        bounds: Bounds | None = None,
        observation_height: Scalar = 0.0,
        min_degree: int | None = None,
        max_degree: int | None = None,
        filter_degree: float | None = None,
        load: str = "chordal",
        profile: Iterable[str] = (),
        tolerance: float = 1e-3,
    ) -> None:
        body, lmax, cap = checked_body(body), checked_lmax(lmax), as_scalar(cap, "cap")
        if not 0 < cap < 180:
            raise InputError(f"cap is an angular radius in degrees, between 0 and 180, not {cap:g}")
        if as_count(tapers, "tapers") > 64:
            raise InputError(f"a cap takes up to 64 tapers, not {tapers}")
        self._model = shell_model(body, lmax, gravity_kind, plate, observation_height, filter_degree, load)
        self._names, self._fixed, self._bounds = select_parameters(self._model, fix, free, bounds)
        for name in (profile := names_of(profile)):
            choose("a parameter", name, self._model.parameters(1.0, 1.0))
        self._profile = tuple(name for name in self._names if name in profile)
        self._tolerance, self._lengths = checked_tolerance(tolerance), (math.pi * body.radius / lmax, 2 * body.radius)
        self._cap = cap_for(body.radius, lmax, cap, int(tapers))
        highest = lmax - self._cap.bandwidth
        low = self._cap.bandwidth if min_degree is None else as_count(min_degree, "min_degree", LOWEST_DEGREE)
        high = highest if max_degree is None else as_count(max_degree, "max_degree")
        if high > highest:
            raise InputError(f"max_degree may be up to lmax less the tapers' bandwidth, {highest}, not {high}")
        if high - low + 1 < FEWEST_DEGREES:
            raise InputError(
                f"degrees {low} to {high} are too few for a fit, which needs {FEWEST_DEGREES}: "
                "take a wider cap, fewer tapers or a higher lmax"
            )
        self._used = (np.arange(highest + 1) >= low) & (np.arange(highest + 1) <= high)

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"sphere.Estimator(gravity_kind={self._model.gravity_kind!r}, fitting {', '.join(self._names)})"

    @property
    def degrees(self) -> tuple[int, int]:
        """The lowest and the highest localised degree that are used."""
        used = np.flatnonzero(self._used)
        return int(used[0]), int(used[-1])

    def __call__(self, topography: ArrayLike, gravity: ArrayLike, center: Any = (0.0, 0.0)) -> Estimates:
        """Fit 4-pi-normalised coefficients of shape (2, lmax + 1, lmax + 1), about (longitude, latitude) in degrees."""
        return _estimate(*staged(self, topography, gravity, center))


def staged(estimator: Estimator, topography: Any, gravity: Any, center: Any) -> tuple[Estimator, Data]:
    """The estimator, the coefficients and the centre, in the coefficients' precision."""
    fields, size = [jnp.asarray(field) for field in (topography, gravity)], estimator._cap.rows.nodes.shape[0]
    for name, field in zip(("topography", "gravity"), fields, strict=True):
        if field.shape != (2, size, size) or jnp.iscomplexobj(field):
            raise InputError(
                f"{name} must be real coefficients of shape {(2, size, size)}, not {field.dtype}{field.shape}"
            )
    dtype = float_type(*fields)
    center = jnp.asarray(center, dtype)
    if center.shape != (2,) or (known(center) and not (abs(np.asarray(center)) <= [720, 90]).all()):
        raise InputError(f"center must be (longitude, latitude) in degrees, not {center}")
    return cast(estimator, dtype), (fields[0].astype(dtype), fields[1].astype(dtype), center)


def objective_of(estimator: Estimator, data: Data) -> tuple[Whittle, Array]:
    model, cap, center = estimator._model, estimator._cap, data[2]
    kept = present(data[0].shape[-1] - 1)
    kept[:, :LOWEST_DEGREE] = False
    shear = jax.lax.stop_gradient(jnp.asarray(model.airy_admittance(), center.dtype))
    fields, amplitude, valid = normalised(jnp.where(kept[None], jnp.stack(data[:2]), 0), shear)
    table = cast(bounded(model.parameters(*estimator._lengths), estimator._bounds), center.dtype)
    # The degrees that were left out of the data are left out of their expectation.
    rows = eqx.tree_at(lambda r: r.blur, cap.rows, jnp.where(kept[0, :, :1], jnp.asarray(cap.rows.blur), 0))
    observed, used = cap.observe(fields, center[0], center[1]), jnp.asarray(estimator._used)
    objective, alive = pose(model, estimator._names, table, estimator._fixed, rows, used, observed, amplitude, shear)
    return objective, valid & alive


def score_covariance(argument: tuple[Cap, Matrices, Float[Array, "n 3 rows"]]) -> Square:
    """J for scores that weigh the rows by some forms, given the variances of the global coefficients.

    About the cap's own axis different orders are uncorrelated, so the traces are a sum over orders.
    """
    cap, (c11, c12, c22), forms = argument
    c11, c12, c22 = (entry[None, None] for entry in (c11, c12, c22))

    def one_order(mixing: Array) -> Square:
        weighted = forms[:, :, None, :, None] * mixing[None, None]
        q11, q12, q22 = jnp.einsum("tlj,aetlk->eajk", mixing, weighted)
        products = jnp.array(
            [[q11 * c11 + q12 * c12, q11 * c12 + q12 * c22], [q12 * c11 + q22 * c12, q12 * c12 + q22 * c22]]
        )
        return jnp.einsum("xyajk,yxbkj->ab", products, products) / 2

    return jnp.tensordot(cap.multiplicity, jax.lax.map(one_order, cap.mixing), 1)


@eqx.filter_jit
def maximum_of(estimator: Estimator, data: Data) -> Maximum:
    def covariance(objective: Whittle, point: Point, expected: Matrices, derivatives: Array, bread: Square) -> Square:
        nodes = objective.rows.nodes
        spectrum = objective.chart.spectrum(nodes, point) * (math.pi / estimator._model.radius**2)
        spectrum = jnp.where(jnp.arange(nodes.size)[None] >= LOWEST_DEGREE, spectrum, 0)
        forms = between_inverses(expected, derivatives) * objective.weight[None, None]
        meat = only_if(True, score_covariance, (estimator._cap, spectrum, forms), bread)
        return sandwich(bread, bread + jax.lax.stop_gradient(meat - bread))

    with jax.default_matmul_precision("highest"):
        tolerance = jnp.maximum(estimator._tolerance, 5e4 * float(jnp.finfo(data[2].dtype).eps))
        return maximise(*objective_of(estimator, data), covariance, tolerance, True)


@eqx.filter_jit
def _estimate_one(estimator: Estimator, data: Data) -> Estimates:
    return report(maximum_of(estimator, data), 0.95, estimator._profile)


@eqx.filter_jit
def _estimate(estimator: Estimator, data: Data) -> Estimates:
    return in_chunks(_estimate_one, CHUNK, estimator, data)
