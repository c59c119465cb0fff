"""The planar estimator as a pure JAX function of two grids."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, as_count, as_scalar, cast, float_type
from jaxflex._errors import InputError, choose
from jaxflex.domains.plane.bases import basis_for, check_size
from jaxflex.domains.plane.frame import Frame, frame_for
from jaxflex.domains.plane.geometry import checked_geometry, checked_taper, packed_mask, window_for
from jaxflex.domains.plane.scores import Replicas, score_covariance
from jaxflex.inference.batching import in_chunks
from jaxflex.inference.chart import Point
from jaxflex.inference.estimates import Estimates, Maximum, conclude
from jaxflex.inference.exact import Basis, Exact, refine
from jaxflex.inference.fitting import bootstrap, derived, maximise, normalised, pose
from jaxflex.inference.linalg import inverse
from jaxflex.inference.sandwich import Square, sandwich
from jaxflex.inference.selection import Bounds, bounded, checked_tolerance, names_of, select_parameters
from jaxflex.inference.whittle import Whittle, information
from jaxflex.physics.loads import Load
from jaxflex.physics.matrices import Matrices, whiten
from jaxflex.physics.model import MATERN, Model
from jaxflex.physics.parameters import Parameters
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response
from jaxflex.windows.window import Rows

Grids = tuple[Float[Array, "y x"], Float[Array, "y x"]]
CHUNK = 32
"""Fits of 64 x 64 cells that a processor works on at once. More would not stay in its cache."""
MOHO_DEPTHS = 3.5
"""The default shortest wavelength for gravity, in depths of the Moho."""


class Estimator(eqx.Module):
    """Maximum-likelihood estimates from grids of one geometry: `estimator(topography, gravity)`.

    The call is pure JAX, works under `jit`, `vmap`, `grad` and `jvp`, and computes in the precision of its
    input. It never raises for bad values: a constant or non-finite field gives `Status.FAILED` and NaN.

    Args:
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        gravity_kind: `"bouguer"` or `"free-air"` (mGal), or `"moho-relief"` (m).
        plate: the plate's constants.
        fix: values of parameters that are not to be fitted.
        free: parameters to fit that are normally known or absent: `load_depth`, `gravity_noise`,
            `unexpressed_load_ratio`, `moho_depth`, `crust_density`.
        bounds: (lower, upper) of the search, by parameter. Te is sought from 1 to 300 km by default.
        taper: `"mirror"` (the default for a full rectangle), `"cosine"` (the default with a mask) or `"none"`.
        mask: True where a cell holds data. The other cells are ignored, and may be NaN.
        observation_height: of the gravity above sea level, m.
        min_wavelength: m. The default is 3.5 Moho depths for gravity, and no limit for Moho relief.
        max_wavelength: m. The default is no limit.
        likelihood: `"whittle"`, or `"exact"` for windows of up to 64 x 64.
        errors: `"sandwich"`, `"fisher"` (the paper's unblurred errors) or `"bootstrap"`.
        profile: parameters that get profile-likelihood intervals. The rest get normal ones, on the scale
            of the logarithm for a positive parameter, which cost nothing.
        scan: `"auto"` scans the whole range of Te only where the first maximum is in doubt; `"full"` always does.
        tolerance: the search stops this many standard errors from the maximum.
        seed: of the bootstrap.
        load: the load's spectrum.
        response: the plate's resistance to bending.
    """

    _model: Any
    _frame: Frame
    _fixed: dict[str, Scalar]
    _bounds: dict[str, tuple[Scalar, Scalar]]
    _tolerance: Scalar
    _seed: Any
    _unblurred: Rows | None
    _basis: Basis | None
    _names: tuple[str, ...] = eqx.field(static=True)
    _errors: str = eqx.field(static=True)
    _profile: tuple[str, ...] = eqx.field(static=True)
    _thorough: bool = eqx.field(static=True)

    def __init__(
        self,
        shape: tuple[int, int],
        spacing: float | tuple[float, float],
        gravity_kind: str,
        plate: Plate = DEFAULT_PLATE,
        fix: Parameters | None = None,
        *,
        free: Iterable[str] = (),
        bounds: Bounds | None = None,
        taper: str | None = None,
        mask: ArrayLike | None = None,
        observation_height: Scalar = 0.0,
        min_wavelength: Scalar | None = None,
        max_wavelength: Scalar | None = None,
        likelihood: str = "whittle",
        errors: str = "sandwich",
        profile: Iterable[str] = (),
        scan: str = "auto",
        tolerance: float = 1e-3,
        seed: int = 0,
        load: Load = MATERN,
        response: Response = THIN_PLATE,
    ) -> None:
        geometry = checked_geometry(shape, spacing)
        choose("likelihood", likelihood, ("whittle", "exact"))
        choose("errors", errors, ("sandwich", "fisher", "bootstrap"))
        choose("scan", scan, ("auto", "full"))
        height = as_scalar(observation_height, "observation_height")
        self._model = Model(plate, gravity_kind, height, load, response, math.prod(geometry.spacing))
        self._names, self._fixed, self._bounds = select_parameters(self._model, fix, free, bounds)
        profile = names_of(profile)
        for name in profile:
            self._model.check_name(name)
        packed, exact = packed_mask(mask, geometry), likelihood == "exact"
        if exact:
            check_size(geometry, packed)
            if errors != "sandwich":
                raise InputError(f"errors={errors!r} belongs to the Whittle likelihood; the exact one has its own")
        if min_wavelength is None:
            depth = self._model.plate_at(self._fixed).moho_depth
            min_wavelength = 0.0 if gravity_kind == "moho-relief" else MOHO_DEPTHS * depth
        self._frame = frame_for(
            geometry, checked_taper(taper, packed is not None), packed, min_wavelength, max_wavelength
        )
        self._tolerance = checked_tolerance(tolerance)
        self._seed = np.asarray(as_count(seed, "seed", 0) % 2**32, np.uint32)
        self._unblurred = window_for(geometry, "unblurred", None).rows if errors == "fisher" else None
        self._basis = basis_for(geometry, packed, *self._frame.known_band()) if exact else None
        self._errors, self._thorough = errors, scan == "full"
        self._profile = tuple(name for name in self._names if name in profile or (exact and name == "te"))

    # An estimator holds arrays, so it has no value to hash. Its identity lets `jax.jit(estimator)` work.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        (shape, spacing), kind = self._frame.geometry, self._model.gravity_kind
        return f"Estimator(shape={shape}, spacing={spacing}, gravity_kind={kind!r}, fitting {', '.join(self._names)})"

    def __call__(self, topography: ArrayLike, gravity: ArrayLike) -> Estimates:
        """Fit one pair of grids, indexed [y, x]: topography in m, and the second field."""
        return _estimate(*staged(self, topography, gravity))


def with_model(estimator: Estimator, model: Model, fix: Parameters | None) -> Estimator:
    """The estimator with another model, which has other parameters."""
    other, (names, fixed, _) = copy.copy(estimator), select_parameters(model, fix, None, None)
    vars(other).update(_model=model, _names=names, _fixed=fixed, _profile=())
    return other


def staged(estimator: Estimator, topography: Any, gravity: Any) -> tuple[Estimator, Grids]:
    """The estimator and the grids, in the grids' precision."""
    grids, shape = [jnp.asarray(grid) for grid in (topography, gravity)], estimator._frame.geometry.shape
    for name, grid in zip(("topography", "gravity"), grids, strict=True):
        if grid.shape != shape:
            raise InputError(
                f"{name} has shape {grid.shape}, but the estimator is for {shape}; use jax.vmap for a batch"
            )
        if jnp.iscomplexobj(grid):
            raise InputError(f"{name} must be real, not complex")
    dtype = float_type(*grids)
    if estimator._basis is not None and dtype != jnp.float64:
        raise InputError("the exact likelihood needs float64: pass such grids, with jax_enable_x64 on")
    return cast(estimator, dtype), (grids[0].astype(dtype), grids[1].astype(dtype))


def objective_of(estimator: Estimator, grids: Grids) -> tuple[Whittle, Array, Array]:
    """The Whittle objective of two grids, whether they can be fitted, and the normalised grids."""
    model, frame, fields = estimator._model, estimator._frame, jnp.stack(grids)
    shear = jax.lax.stop_gradient(jnp.asarray(model.airy_admittance(), fields.dtype))
    fields, amplitude, valid = normalised(frame.levelled(fields), shear)
    table = bounded(model.parameters(max(frame.geometry.spacing), max(frame.geometry.sides)), estimator._bounds)
    rows, observed = frame.window.rows, frame.window.observe(fields)
    objective, alive = pose(
        model,
        estimator._names,
        cast(table, fields.dtype),
        estimator._fixed,
        rows,
        frame.used(rows),
        observed,
        amplitude,
        shear,
    )
    return objective, valid & alive, fields


@eqx.filter_jit
def maximum_of(estimator: Estimator, grids: Grids, newton: bool = True) -> Maximum:
    frame = estimator._frame

    def covariance(objective: Whittle, point: Point, expected: Matrices, derivatives: Array, bread: Square) -> Square:
        if estimator._errors == "bootstrap":
            return bootstrap(objective, point, Replicas(objective.chart, point, frame), jax.random.key(estimator._seed))
        if (rows := estimator._unblurred) is not None:
            plain = Whittle(objective.chart, rows, expected, jnp.where(frame.used(rows), rows.count * frame.share(), 0))
            return inverse(information(whiten(*plain.derivatives(point)), plain.weight))
        return sandwich(bread, score_covariance(objective, point, expected, derivatives, frame))

    with jax.default_matmul_precision("highest"):
        objective, valid, fields = objective_of(estimator, grids)
        tolerance = jnp.maximum(estimator._tolerance, 5e4 * jnp.finfo(fields.dtype).eps)
        maximum = maximise(objective, valid, covariance, tolerance, estimator._thorough, newton)
        if estimator._basis is None:
            return maximum
        return refine(maximum, Exact(objective.chart, estimator._basis, fields), tolerance)


@eqx.filter_jit
def report(maximum: Maximum, level: Scalar, profile: tuple[str, ...]) -> Estimates:
    with jax.default_matmul_precision("highest"):
        return conclude(maximum, level, profile, derived(maximum.objective.chart.model))


@eqx.filter_jit
def _estimate_one(estimator: Estimator, grids: Grids) -> Estimates:
    return report(maximum_of(estimator, grids), 0.95, estimator._profile)


@eqx.filter_jit
def _estimate(estimator: Estimator, grids: Grids) -> Estimates:
    if jax.default_backend() != "cpu":
        return _estimate_one(estimator, grids)
    size = 1 if estimator._basis is not None else min(max(CHUNK * 64**2 // grids[0].size, 1), 2 * CHUNK)
    return in_chunks(_estimate_one, size, estimator, grids)
