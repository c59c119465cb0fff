"""A stack of prepared windows, and their marginal likelihood of Te as a pure JAX function."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import ArrayLike, Bool, Float

from jaxflex._arrays import Array, Module, cast, exact_products, float_type, frozen, known
from jaxflex._errors import InputError
from jaxflex._keywords import with_keywords
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions, plane_model, waves
from jaxflex.inference.marginal import NO_FIT, Marginal, rests_on_fits
from jaxflex.inference.sweep import ROUGH
from jaxflex.inference.te_curve import NODES
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.methods.likelihood.options import histories_of
from jaxflex.methods.likelihood.problem import Problem, Question, Search
from jaxflex.models.presets import RealLoads
from jaxflex.models.selection import Bounds, Priors, Selection, SelectionOptions, names_of
from jaxflex.physics.model import TE
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import Plate
from jaxflex.physics.sediments import SedimentError
from jaxflex.windows.dense import DenseWindow

TOLERANCE = 0.001
"""The solver's tolerance near the peak of a curve, in standard errors. It keeps the curve smooth in its inputs."""


class Windows(Module):
    """Windows of one size that are ready to fit: a pytree in which every array has a leading axis of windows.

    `len(windows)` counts them, and `windows[index]` takes one or several. To fit other values in the same cells,
    replace the grids, as with `dataclasses.replace(windows, gravity=...)`.

    Attributes:
        centers: (x, y), in the topography's own coordinates.
        topography: m, indexed [window, y, x]. Gaps and margins are NaN, and small holes have been bridged.
        gravity: the same cells in mGal, after any reduction.
        plate: each window's own constants, with its mean Moho and its water.
        observation_height: the height of the gravity, m.
        band: the shortest and the longest wavelength that may be used, m.
        usable: False for a window that leaves the grids or holds too little to fit.
        spacing: (dy, dx), m.
        gravity_kind: the kind that `gravity` holds.
    """

    centers: Float[Array, "*windows 2"]
    topography: Float[Array, "*windows y x"]
    gravity: Float[Array, "*windows y x"]
    plate: Plate
    observation_height: Float[Array, "*windows"]
    band: Float[Array, "*windows 2"]
    usable: Bool[Array, "*windows"]
    _mask: Bool[Array, "*windows y x"]
    _window: DenseWindow
    _sediment_error: SedimentError | None
    spacing: tuple[float, float] = eqx.field(static=True)
    gravity_kind: str = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.usable)

    def __getitem__(self, index: Any) -> "Windows":
        if isinstance(index, int) and not -len(self) <= index < len(self):
            raise IndexError(f"there is no window {index} among {len(self)}")
        index = np.asarray(index) if isinstance(index, list) else index
        return jax.tree.map(lambda leaf: leaf[index], self)

    def __repr__(self) -> str:
        return f"Windows(shape={np.shape(self.topography)}, spacing={self.spacing}, {self.gravity_kind!r})"

    def _problem(self, plate: Plate, physics: PhysicsOptions, selection: SelectionOptions) -> Problem:
        """The problem that `jaxflex.fit` would solve for one window."""
        window = frozen(self._window)
        geometry = window.geometry
        model = plane_model(geometry, self.gravity_kind, plate, self.observation_height, physics)
        model = dataclasses.replace(model.with_load(self._sediment_error), reduction_density=self.plate.crust_density)
        domain = Rectangle(geometry, "slepian", window, waves(geometry), self._mask, *frozen(self.band))
        load_model = selection.preset(self.gravity_kind, RealLoads())
        histories = histories_of(physics.erosion)
        problem = Question(model, load_model, domain, Search(), histories=histories).posed(selection)
        if "te" not in problem.selection.free:
            raise InputError("the marginal likelihood is a function of Te, so te cannot be fixed")
        inference = Marginal(TOLERANCE, load_model.widening, True, histories, negligible=float(NO_FIT), floor=0.0)
        return dataclasses.replace(problem, band=window.band(), inference=inference)


def _curve(
    physics: PhysicsOptions, selection: SelectionOptions, member: tuple[Windows, Plate, Array]
) -> tuple[Array, Bool[Array, ""]]:
    """The marginal likelihood of one window, and whether it was fitted."""
    window, plate, te = member
    problem, data = window._problem(plate, physics, selection).with_data(window.topography, window.gravity)  # noqa: SLF001
    family, fields, sound = problem.scaled(data)
    likelihood = problem.likelihood_of(family, fields, sound & window.usable)
    assert isinstance(problem.inference, Marginal) and isinstance(likelihood, Whittle)
    curve, swept = problem.inference.curve(likelihood, values_only=True)
    # With histories of erosion, the fits are judged under the best of them.
    values = curve.values.reshape(-1, NODES)
    best = values.min(axis=1).argmin()
    fitted = likelihood.valid & rests_on_fits(values[best], swept.fits.distance.reshape(-1, NODES)[best] <= ROUGH)
    found = curve.log_likelihood(jnp.log(te)) - likelihood.constant() / curve.variance_inflation
    return jnp.where(fitted, found, 0), fitted


@eqx.filter_jit
@exact_products
def _curves(physics: dict[str, Any], selection: dict[str, Any], members: tuple[Windows, Plate, Array]) -> Any:
    groups = PhysicsOptions(**physics), SelectionOptions(**selection)
    first, plate, _ = jax.tree.map(lambda leaf: leaf[0], members)
    size = min(first._problem(plate, *groups).batch_size(), len(members[0]))  # noqa: SLF001
    return jax.lax.map(functools.partial(_curve, *groups), members, batch_size=size if size > 1 else None)


def _on_own_devices(function: Callable[[Any], Any], members: tuple[Windows, Plate, Array]) -> Any:
    """Apply a function to a stack of windows. If the stack is sharded, each device takes the windows that it holds."""
    grids = members[0].topography
    sharding = getattr(grids, "sharding", None) if known(grids) else jax.typeof(grids).sharding
    if not isinstance(sharding, NamedSharding) or not any(sharding.spec[:1]):
        return function(members)
    spec = PartitionSpec(sharding.spec[0])
    members = jax.tree.map(lambda leaf: jax.device_put(leaf, NamedSharding(sharding.mesh, spec)), members)
    return jax.shard_map(function, mesh=sharding.mesh, in_specs=(spec,), out_specs=spec, check_vma=False)(members)


def _plate_of(windows: Windows, plate: Plate | None) -> Plate:
    """The constants of the model in each window. A plate that states no water takes the window's own."""
    if plate is None:
        return windows.plate
    if not isinstance(plate, Plate):
        raise InputError(f"plate must be a jaxflex.Plate, not {type(plate).__name__}")
    plate = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, np.shape(windows.usable)), plate)
    is_dry = plate.water_density == 0
    water = [
        jnp.where(is_dry, vars(windows.plate)[name], vars(plate)[name]) for name in ("water_density", "water_depth")
    ]
    return eqx.tree_at(lambda each: [each.water_density, each.water_depth], plate, water)


def _check_te(te: Array, windows: Windows, bounds: Bounds | None) -> None:
    if te.ndim > 2 or (te.ndim == 2 and te.shape[:1] != np.shape(windows.usable)):
        raise InputError(
            f"te must be one value, a vector that all windows share, or a row for each window, not of shape {te.shape}"
        )
    lowest, highest = (bounds or {}).get("te", (TE.lower, TE.upper))
    if known(te, lowest, highest) and not np.all((te >= 0.999 * lowest) & (te <= 1.001 * highest)):
        raise InputError(
            f"te is in m, and must lie between {lowest:g} and {highest:g}: for another range, give bounds={{'te': ...}}"
        )


@with_keywords
def marginal_likelihood(
    windows: Windows,
    te: ArrayLike,
    *,
    plate: Plate | None = None,
    mantle_support: str | None = None,
    fix: Values | None = None,
    free: Iterable[str] = (),
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    physics: PhysicsOptions,
    return_fitted: bool = False,
) -> Any:
    """The log-likelihood of Te in each window, with every other parameter of the flexible model integrated out.

        log p(data | Te) / 1.2

    This is the curve of `jaxflex.fit` without its prior on Te, and it is widened by the same factor of 1.2. The
    function is pure JAX, and computes in the precision of the windows' grids. It works under `jit`, `vmap`, `grad` and
    sharding. Gradients reach the grids, `te`, `plate`, and the numbers in `fix` and `priors`.

    A window that cannot be fitted has the value 0 at every Te, and adds nothing to any gradient.

    Args:
        windows: from `jaxflex.cut_windows`.
        te: m. One value or a vector, which all windows share, or an array with one row for each window.
            The curve is computed at 24 values between the bounds of Te, and is interpolated, so more values cost
            nothing. A traced value beyond the bounds counts as the nearer bound.
        plate: the constants of the model, in place of `windows.plate`. Each is one number, or one for each window.
            The gravity stays reduced with the density that it was cut with, and the model allows for the difference.
            Each window keeps its own water, unless this plate states some.
        mantle_support: as for `jaxflex.fit`.
        fix: as for `jaxflex.fit`.
        free: as for `jaxflex.fit`.
        bounds: as for `jaxflex.fit`.
        priors: as for `jaxflex.fit`. A prior on Te has no effect here, except that it may move a default bound.
        return_fitted: whether to return, as a second array, which windows were fitted.

    Returns:
        An array indexed [window, Te], without the second axis if `te` is one value.

    Examples:
        >>> windows = jf.cut_windows(topography, gravity, centers=[(630e3, 630e3)], window=1000e3, **grid)
        >>> jf.marginal_likelihood(windows, [10e3, 30e3, 90e3]).shape
        (1, 3)
    """
    if not isinstance(windows, Windows):
        raise InputError(f"windows must come from jaxflex.cut_windows, not be a {type(windows).__name__}")
    dtype = float_type(windows.topography, windows.gravity)
    te = np.asarray(te, dtype) if known(*jax.tree.leaves(te)) else jnp.asarray(te, dtype)
    _check_te(te, windows, bounds)
    leading = np.shape(windows.usable)
    rows = jnp.broadcast_to(te if te.ndim else te[None], (*leading, te.shape[-1] if te.ndim else 1))
    members = windows, _plate_of(windows, plate), rows
    if not leading:  # One window, as under `vmap`.
        members = jax.tree.map(lambda leaf: leaf[None], members)

    chosen: dict[str, Any] = {
        "mantle_support": mantle_support,
        "fix": fix,
        "free": names_of(free),
        "bounds": bounds,
        "priors": priors,
    }
    selection = SelectionOptions(load_model="flexible", **chosen)
    # Inside the program the numbers are traced, so they are checked here, while they can be seen.
    model = plane_model(windows._window.geometry, windows.gravity_kind, Plate(), 0.0, physics)  # noqa: SLF001
    model = model.with_load(windows._sediment_error)  # noqa: SLF001
    load_model = selection.preset(windows.gravity_kind, RealLoads())
    checked = Selection(load_model.spectra(model, 1.0, 2.0), load_model, fix, free, bounds, priors)
    selected = cast(vars(selection) | checked.keywords(), dtype)
    curves, fitted = _on_own_devices(functools.partial(_curves, cast(vars(physics), dtype), selected), members)

    curves = curves.reshape(leading + te.shape[-1:])
    return (curves, fitted.reshape(leading)) if return_fitted else curves
