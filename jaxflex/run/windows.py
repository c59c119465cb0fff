"""`jaxflex.cut_windows`: from the user's grids to a stack of windows, for a model of the user's own."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxflex._errors import InputError
from jaxflex._keywords import with_keywords
from jaxflex._linalg import one_thread_each
from jaxflex._notes import warned
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.rectangle import MOHO_DEPTHS, Rectangle, rectangle
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.methods.likelihood.windows import Windows
from jaxflex.prepare.margins import MarginOptions
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.resampling import RESOLVED_CELLS
from jaxflex.prepare.survey import Survey
from jaxflex.run.devices import Prefetcher
from jaxflex.run.fit import FitOptions, window_problem
from jaxflex.run.maps.area import LEAST_SHARE
from jaxflex.windows.band import Band
from jaxflex.windows.dense import Capacity, DenseWindow, capacity_of
from jaxflex.windows.gaps import MOST_COSINES, SlepianWindow, cosines_in_band
from jaxflex.windows.mirror import MirrorWindow, orders
from jaxflex.windows.quadrature import Geometry

MAX_BYTES = 8e9
THINNEST_CRUST = 10e3
"""The depth of the Moho, in m, for whose band there is always room."""
SPARE_ROWS = 8
"""Gaps can give a window a few more rows than a full one has."""


def _usual_capacity(geometry: Geometry, min_wavelength: float | None) -> Capacity:
    """Array sizes large enough for any window of this shape, so that separate stacks share a compiled program."""
    shortest = min_wavelength or max(0.999 * RESOLVED_CELLS * min(geometry.spacing), MOHO_DEPTHS * THINNEST_CRUST)
    domain = rectangle(geometry, "mirror", None, shortest, None)
    assert isinstance(domain.window, MirrorWindow)
    full = capacity_of(domain.window, Band.of(domain.rows, domain.used()).thinned(), geometry)
    cosines = max(min(cosines_in_band(geometry, shortest), MOST_COSINES), full.cosines)
    return Capacity(cosines, full.nodes, full.rows + SPARE_ROWS)


def _posed(pair: Pair, gravity_kind: str, options: FitOptions, geometry: Geometry) -> Problem:
    """The problem that `jaxflex.fit` would solve. With gaps, the band is limited to what Slepian functions allow."""
    if pair.coverage() < LEAST_SHARE or pair.proportional:
        raise InputError(f"it has varying data in under {LEAST_SHARE:.0%} of its cells")
    shortest = options.min_wavelength or pair.default_min_wavelength(gravity_kind)
    if not np.isnan(pair.topography + pair.gravity).any():
        return window_problem(pair, gravity_kind, options, Search())
    if cosines_in_band(geometry, shortest) > MOST_COSINES:
        shortest = 2.001 * np.pi / np.sort(orders(geometry)[2], axis=None)[MOST_COSINES]
    options = dataclasses.replace(options, min_wavelength=shortest, taper="slepian")
    return window_problem(pair, gravity_kind, options, Search())


def _parts(problem: Problem) -> tuple[MirrorWindow | SlepianWindow, Band, Geometry]:
    domain = problem.domain
    assert isinstance(domain, Rectangle) and isinstance(domain.window, MirrorWindow | SlepianWindow)
    return domain.window, problem.band, domain.geometry


def _member(center: np.ndarray, pair: Pair, problem: Problem, capacity: Capacity) -> Windows:
    """Return one window as a `Windows` without the leading axis."""
    domain = problem.domain
    assert isinstance(domain, Rectangle) and problem.model.gravity_kind is not None
    fields = np.array([pair.topography, pair.gravity])
    if isinstance(domain.window, SlepianWindow):
        fields = domain.window.filled(fields)
    mask = np.isfinite(fields).all(axis=0)
    topography, gravity = np.where(mask, fields, np.nan)
    band = np.array([domain.shortest, domain.longest])
    window = DenseWindow.of(*_parts(problem), capacity)
    constants = pair.plate, np.array(pair.observation_height), band, np.array(True)
    private = mask, window, pair.sediment_error()
    return Windows(center, topography, gravity, *constants, *private, pair.spacing, problem.model.gravity_kind)


def _checked_centers(centers: ArrayLike) -> np.ndarray:
    try:
        places = np.array(centers, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.ndim != 2 or places.shape[1] != 2 or not places.size or not np.isfinite(places).all():
        raise InputError("centers must list one or more pairs of finite numbers, as [(x, y), (x, y), ...]")
    return places


@with_keywords
def cut_windows(
    topography: Any,
    gravity: Any,
    *,
    centers: ArrayLike,
    window: float | tuple[float, float],
    min_wavelength: float | None = None,
    max_wavelength: float | None = None,
    survey_options: SurveyOptions,
    margin_options: MarginOptions,
) -> Windows:
    """Cut and prepare windows as `jaxflex.fit` does, and stack them for `jaxflex.marginal_likelihood`.

    The arrays have JAX's default precision. Their shapes depend on the size of the windows, and not on their gaps,
    margins, Moho or water, so one compiled program serves them all. Each window of 64 x 64 cells takes about 2 MB, or
    less with a `min_wavelength`, and a stack may take up to 8 GB. A window that leaves the grids, or holds too little
    to fit, is kept in its place with `usable` False, and a warning says so.

    Args:
        topography: as for `jaxflex.fit`.
        gravity: as for `jaxflex.fit`.
        centers: one row of (x, y) for each window, in the topography's own coordinates, which may be longitude and
            latitude.
        window: their size in m, one number or (height, width).
        min_wavelength: m. By default each window has that of `jaxflex.fit`.
        max_wavelength: m. The default is no limit.

    Examples:
        >>> windows = jf.cut_windows(topography, gravity, centers=[(630e3, 630e3)], window=1000e3, **grid)
        >>> windows.topography.shape
        (1, 50, 50)
    """
    places = _checked_centers(centers)
    survey = Survey(topography, gravity, survey_options)
    geometry = checked_geometry(*survey.geometry(window))
    band: dict[str, Any] = {"min_wavelength": min_wavelength, "max_wavelength": max_wavelength}
    options = FitOptions(load_model="flexible", **band, **vars(margin_options))
    without_margins = options.without_margins(survey)
    capacity = _usual_capacity(geometry, min_wavelength)
    size = 4 * capacity.cosines**2 + 24 * np.prod(geometry.shape)
    if len(places) * size > MAX_BYTES:
        raise InputError(
            f"{len(places):,} windows would take {len(places) * size / 1e9:.0f} GB, and a stack may take "
            f"{MAX_BYTES / 1e9:.0f} GB: cut them in several calls, or give a longer min_wavelength"
        )

    def prepared(index: int) -> tuple[Pair, Problem] | InputError:
        try:
            pair = survey.cut(tuple(places[index]), window, without_margins=without_margins)
            return pair, _posed(pair, survey.gravity_kind, options, geometry)
        except InputError as error:
            return error

    with one_thread_each():
        found = Prefetcher(prepared, len(places))(np.arange(len(places)))
    usable = {index: each for index, each in enumerate(found) if not isinstance(each, InputError)}
    if unusable := [index for index in range(len(places)) if index not in usable]:
        x, y = places[unusable[0]]
        cause = f"The first is at ({x:g}, {y:g}): {found[unusable[0]]}"
        if not usable:
            raise InputError(f"no window can be fitted. {cause}")
        warned([f"{len(unusable)} of {len(places)} windows cannot be fitted, and are not `usable`. {cause}"])

    needed = [capacity_of(*_parts(problem)) for _, problem in usable.values()]
    capacity = Capacity(*np.max([capacity, *needed], axis=0).tolist())

    def member(index: int) -> Windows:
        if index in usable:
            return _member(places[index], *usable[index], capacity)
        stand_in = _member(places[index], *next(iter(usable.values())), capacity)
        blank = np.full(geometry.shape, np.nan)
        return dataclasses.replace(stand_in, topography=blank, gravity=blank, usable=np.array(False))

    return _stacked(member, len(places))


def _stacked(member: Callable[[int], Windows], count: int) -> Windows:
    """The members as one pytree of JAX's arrays. They are made one at a time, so that none is held twice."""
    dtype = jnp.result_type(float)

    def allocate(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        return np.empty((count, *leaf.shape), dtype if leaf.dtype == np.float64 else leaf.dtype)

    stack = jax.tree.map(allocate, member(0))
    for index in range(count):
        for whole, leaf in zip(jax.tree.leaves(stack), jax.tree.leaves(member(index)), strict=True):
            whole[index] = leaf
    return jax.tree.map(jnp.asarray, stack)
