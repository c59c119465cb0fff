"""The bending of a thin plate whose rigidity varies from place to place."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxflex._arrays import Scalar, as_count, as_scalar, cast, float_type, frozen, known
from jaxflex._errors import InputError, choose
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.physics.sheet import BoundedPlate, Grid, GriddedPlate, Operator

SEA_WATER = 1030.0
"""kg/m^3."""
MAX_STEPS = 20_000
"""The default maximum number of conjugate-gradient steps in one solve."""
_MAX_SHORELINES = 50
"""The maximum number of iterations on the position of the shoreline."""


class _Iterate(NamedTuple):
    """The state of conjugate gradients. `size` is the residual's squared norm under the preconditioner."""

    solution: Grid
    residual: Grid
    direction: Grid
    size: Array
    steps: Array


def _conjugate_gradients(operator: Operator, precondition: Operator, target: Grid, start: Grid, steps: int) -> Grid:
    """Solve `operator(x) = target` by preconditioned conjugate gradients. NaN if `steps` do not suffice.

    Bending stores energy, so the operator is symmetric and positive. With a uniform plate as the preconditioner,
    the contrast in rigidity bounds the steps, however large the grid.
    """
    tolerance = 1e-10 if target.dtype == jnp.float64 else 1e-6
    # Cotangents come in any size, and their squares must not underflow.
    scale = jnp.where(jnp.any(target != 0), jnp.abs(target).max(), 1)
    target = target / scale
    start = start / scale
    goal = tolerance**2 * jnp.vdot(target, precondition(target))

    def unfinished(state: _Iterate) -> Array:
        return (state.size > goal) & (state.steps < steps)

    def step(state: _Iterate) -> _Iterate:
        image = operator(state.direction)
        length = state.size / jnp.vdot(state.direction, image)
        residual = state.residual - length * image
        smoothed = precondition(residual)
        size = jnp.vdot(residual, smoothed)
        direction = smoothed + size / state.size * state.direction
        return _Iterate(state.solution + length * state.direction, residual, direction, size, state.steps + 1)

    residual = target - operator(start)
    direction = precondition(residual)
    first = _Iterate(start, residual, direction, jnp.vdot(residual, direction), jnp.asarray(0))
    last = jax.lax.while_loop(unfinished, step, first)
    return jnp.where(last.size <= goal, last.solution * scale, jnp.nan)


class _Shore(NamedTuple):
    """The state of the iteration on the position of the shoreline."""

    deflection: Grid
    moving: Array
    solves: Array


def _flood(solve_under: Callable[[Grid, Grid], Grid], surface: Grid, start: Grid) -> Grid:
    """The deflection under a sea whose shoreline moves with it, or NaN if the shoreline does not converge.

    `solve_under(water, guess)` gives the deflection for a fixed grid of water densities. The equation is linear while
    the shore stays put, so solving again under each new shore is Newton's method.
    """

    def unfinished(state: _Shore) -> Array:
        return state.moving & (state.solves < _MAX_SHORELINES)

    def step(state: _Shore) -> _Shore:
        wet = surface + state.deflection < 0
        bent = solve_under(SEA_WATER * wet.astype(start.dtype), state.deflection)
        on_the_wrong_side = jnp.where(wet, surface + bent, -(surface + bent))
        # A cell within rounding of sea level may change sides for ever, and weighs nothing on either.
        margin = 100 * jnp.finfo(bent.dtype).eps * jnp.abs(bent).max()
        return _Shore(bent, jnp.any(on_the_wrong_side > margin), state.solves + 1)

    last = jax.lax.while_loop(unfinished, step, _Shore(start, jnp.asarray(True), jnp.asarray(0)))
    return jnp.where(last.moving, jnp.nan, last.deflection)


@eqx.filter_jit
def settle(sheet: GriddedPlate | BoundedPlate, weight: Grid, buoyancy: Scalar, surface: Grid | None = None) -> Grid:
    """The deflection v at which bending + `buoyancy` v + `weight` is zero, in kg/m^2. NaN if it is not found.

    Given the `surface` before bending, the sea also weighs on whatever ends below zero. Derivatives come from the
    implicit function theorem, and not from the iterations.
    """
    resist = sheet.resistance()
    precondition = frozen(sheet).preconditioner(frozen(buoyancy))
    rest = jnp.zeros_like(weight)

    def imbalance(v: Grid) -> Grid:
        sea = 0.0 if surface is None else SEA_WATER * jnp.where(surface + v < 0, -(surface + v), 0)
        return resist(v) + buoyancy * v + weight + sea

    def solve(operator: Operator, target: Grid, start: Grid = rest) -> Grid:
        return _conjugate_gradients(operator, precondition, target, start, sheet.max_steps)

    def root(equation: Operator, start: Grid) -> Grid:
        if surface is None:
            return solve(lambda v: resist(v) + buoyancy * v, -weight)

        def solve_under(water: Grid, guess: Grid) -> Grid:
            return solve(lambda v: resist(v) + (buoyancy - water) * v, water * surface - weight, guess)

        return _flood(solve_under, surface, start)

    def tangent(operator: Operator, target: Grid) -> Grid:
        return jax.lax.custom_linear_solve(operator, target, solve, symmetric=True)

    return jax.lax.custom_root(imbalance, rest, root, tangent)


def checked_grid(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A finite grid. Given a `shape`, it must have that shape or be one number, which is spread over it."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        grid = jnp.asarray(values if isinstance(values, jax.Array | int | float) else np.asarray(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}") from error
    if jnp.iscomplexobj(grid):
        raise InputError(f"{name} must be real, not {grid.dtype}")
    if shape is None and (grid.ndim != 2 or grid.size == 0):
        raise InputError(f"{name} must be a grid indexed [y, x], not an array of shape {grid.shape}")
    if shape is not None and grid.shape not in ((), shape):
        raise InputError(f"{name} must be one number or a grid of shape {shape}, not of shape {grid.shape}")
    if known(grid) and not np.isfinite(grid).all():
        raise InputError(f"{name} must be finite in every cell: the plate has no gaps")
    return grid if shape is None else jnp.broadcast_to(grid, shape)


def gridded_plate(
    like: Grid, te: Any, te_y: Any, spacing: Any, plate: Plate, ocean: bool, max_steps: int = MAX_STEPS
) -> GriddedPlate:
    """Check the arguments of `deflection`, and build the gridded plate in the precision of `like`."""
    if not isinstance(plate, Plate):
        raise InputError(f"plate must be a jaxflex.Plate, not {type(plate).__name__}")
    if ocean and known(plate.water_density) and plate.water_density > 0:
        raise InputError("ocean=True adds sea water, and the plate's water_density already covers it: give only one")
    if ocean and known(plate.crust_density) and plate.crust_density <= SEA_WATER:
        raise InputError(f"ocean=True needs a crust_density above that of sea water, {SEA_WATER:g} kg/m^3")
    if np.shape(spacing) not in ((), (2,)):
        raise InputError(f"spacing must be one length or (dy, dx), not {spacing!r}")
    dy, dx = (as_scalar(d, "spacing") for d in (spacing if np.ndim(spacing) else (spacing, spacing)))
    if known(dy, dx) and min(dy, dx) <= 0:
        raise InputError(f"spacing must be positive, not {spacing!r}")

    def in_cells(values: Any, name: str) -> Grid:
        grid = checked_grid(values, name, like.shape)
        if known(grid) and np.any(np.asarray(grid) < 0):
            raise InputError(f"{name} cannot be negative, as {np.asarray(grid).min():g} is")
        return grid.astype(like.dtype) / dx

    along_x = in_cells(te, "te")
    along_y = along_x if te_y is None else in_cells(te_y, "te_y")
    return cast(
        GriddedPlate(along_x, along_y, jnp.array([dy, dx]), plate, as_count(max_steps, "max_steps")), like.dtype
    )


def converged(result: Grid, sheet: GriddedPlate) -> Grid:
    """Return the result of `settle`, or raise if it did not converge. A traced result keeps its NaN."""
    if known(result) and np.isnan(result).any():
        raise RuntimeError(
            f"the deflection did not converge in {sheet.max_steps} steps: "
            "narrow the range of te, raise max_steps, or use double precision"
        )
    return result


def deflection(
    load: Float[ArrayLike, "y x"],
    te: ArrayLike,
    *,
    spacing: float | tuple[float, float],
    plate: Plate = DEFAULT_PLATE,
    buried_load: ArrayLike = 0.0,
    te_y: ArrayLike | None = None,
    ocean: bool = False,
    edges: str = "periodic",
    max_steps: int = MAX_STEPS,
) -> Grid:
    """The deflection v of a thin plate of variable rigidity, in m, positive upward (Kirby & Swain 2008, eqs A4 to A8).

        (Dx v_xx + nu Dxy v_yy)_xx + 2 (1 - nu) (Dxy v_xy)_xy + (Dy v_yy + nu Dxy v_xx)_yy + (rho_m - rho_w) g v
            = -(rho_c - rho_w) g load - (rho_m - rho_c) g buried_load,        Dxy = sqrt(Dx Dy)

    The final surface is `load + v` and the final Moho `buried_load + v`.

    Derivatives are spectral, except under free edges. Conjugate gradients solve the equation without a matrix. The
    result has the precision of `load`, works under `jit` and `vmap`, and is differentiable in the loads, the
    thicknesses and the plate. A gradient costs one more solve and stores no iterations.

    Args:
        load: the relief of the surface before bending, m of crust, indexed [y, x].
        te: the elastic thickness, m. One number or a grid; zero is allowed.
        spacing: m, one number or (dy, dx).
        plate: the plate's constants. Its `water_density`, rho_w, covers the whole surface.
        buried_load: the relief of the Moho before bending, m.
        te_y: makes the plate orthotropic. It then resists bending along y, and `te` bending along x.
        ocean: whether sea water fills whatever ends below zero. The shore is found with the deflection.
        edges: `"periodic"` joins each to the opposite one. `"mirror"` reflects the plate and its loads, and `"free"`
            breaks the plate, so that it bears no moment and no shear. Both lie half a cell beyond the outer nodes.
            A free plate is solved by finite differences, whose error falls as the square of the spacing.
        max_steps: the most steps of conjugate gradients in one solve.

    Raises:
        InputError: for input that describes no plate.
        RuntimeError: if the solver does not converge. Under `jit`, `vmap` or `grad` every cell is NaN instead.

    Examples:
        >>> round(float(deflection(np.full((4, 4), 1000.0), 30e3, spacing=20e3)[0, 0]))  # Airy: 2670 / 3270
        -817
    """
    surface = checked_grid(load, "load")
    surface = surface.astype(float_type(surface))
    buried = checked_grid(buried_load, "buried_load", surface.shape).astype(surface.dtype)
    sheet = gridded_plate(surface, te, te_y, spacing, plate, ocean, max_steps)
    weight = sheet.plate.surface_contrast * surface + sheet.plate.moho_contrast * buried
    buoyancy = sheet.plate.surface_contrast + sheet.plate.moho_contrast
    choose("edges", edges, ("periodic", "mirror", "free"))
    if edges == "free" and min(surface.shape) < 3:
        raise InputError(f"free edges need at least 3 x 3 cells, not {surface.shape}")
    bounded = sheet if edges == "periodic" else BoundedPlate(sheet, free=edges == "free")
    return converged(settle(bounded, weight, buoyancy, surface if ocean else None), sheet)
