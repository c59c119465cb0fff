"""Sensitivity of Te: the same fit without each side of its window, with erosion, and without the user's priors."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxflex._arrays import double_precision
from jaxflex._errors import InputError
from jaxflex.domains.plane.geometry import Taper
from jaxflex.domains.plane.rectangle import Rectangle, rectangle
from jaxflex.inference.estimates import closed
from jaxflex.inference.status import Status
from jaxflex.likelihoods.whittle import Sandwich
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.options import default_taper
from jaxflex.methods.likelihood.problem import Problem
from jaxflex.models.histories import HISTORIES, Histories
from jaxflex.models.selection import SelectionOptions
from jaxflex.physics.model import TE
from jaxflex.windows.quadrature import Geometry

SIDES = ("south", "north", "west", "east")
"""The sides of a window: those of least and greatest y, and then those of least and greatest x."""
CUT = 1 / 3
"""The fraction of the window that a refit leaves out. It is enough to hold a corner and the flexure around it."""
SEA_FLOOR = -1000.0
"""The median height, in m, below which a window is not land."""
DECIDING = (1.85, 0.7)
"""Thresholds above which one side of a window is said to decide the estimate.

Without that side, Te must change by the first number as a factor, and move by the second as a fraction of the way to
the end of its interval. They were chosen so that under a tenth of the windows on uniform plates pass both: see
`python -m benchmarks.hazards`.
"""


def _own_taper(problem: Problem) -> Taper | None:
    """The taper of a fit, if the user or an earlier release chose it. None if it should be chosen from the gaps."""
    domain = problem.domain
    assert isinstance(domain, Rectangle)
    if domain.taper == "cosine" and domain.mask is not None:
        is_default = default_taper(problem.question.load_model, domain.geometry, domain.mask, domain.shortest) is None
        return None if is_default else domain.taper
    return None if domain.taper in ("mirror", "slepian") else domain.taper


def without_side(fit: LikelihoodFit, side: str) -> LikelihoodFit | None:
    """The same fit without one side of its window, or None if too few cells would be left."""
    domain = fit.problem.domain
    assert isinstance(domain, Rectangle)
    axis, is_far = divmod(SIDES.index(side), 2)
    cut = round(CUT * domain.shape[axis])
    kept = [slice(None), slice(None)]
    kept[axis] = slice(None, -cut) if is_far else slice(cut, None)
    rows, columns = kept
    fields = tuple(field[rows, columns] for field in fit.fields)
    geometry = Geometry(fields[0].shape, domain.geometry.spacing)
    mask = np.isfinite(fields).all(axis=0)
    try:
        taper = _own_taper(fit.problem) or default_taper(
            fit.problem.question.load_model, geometry, mask, domain.shortest
        )
        smaller = rectangle(geometry, taper, mask, domain.shortest, domain.longest)
        problem = fit.problem.but(domain=smaller, basis=None, errors=Sandwich())
    except InputError:
        return None
    return LikelihoodFit(problem, fields, fit.y[rows], fit.x[columns])


def decisiveness(whole: Any, te: Any) -> Any:
    """How much leaving out a side changes Te, relative to the thresholds `DECIDING`. Above 1, it passes both.

    Args:
        whole: Te and the two ends of its interval from the whole window, m.
        te: Te without the side, m.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        shift, down, up = (np.log(each / whole[0]) for each in (te, *np.clip(whole[1:], TE.lower, TE.upper)))
        factor, share = DECIDING
        return np.minimum(abs(shift) / np.log(factor), abs(shift / np.where(shift > 0, up, down)) / share)


def _te(fit: LikelihoodFit | None) -> list[float]:
    """Te and the ends of its interval, or NaN if there is no fit or it failed."""
    if fit is None or (found := fit.estimates()).status == Status.FAILED:
        return 3 * [np.nan]
    return [float(each) for each in (found.te, *found.interval("te"))]


def sides(fit: LikelihoodFit, after_each: Callable[[], Any] = lambda: None) -> dict[str, dict[str, Any]]:
    """Te without each side of the window, as `Result.sides` returns it. `after_each` is called after every refit."""
    if not isinstance(fit.problem.domain, Rectangle) or "te" not in fit.problem.selection.free:
        raise InputError("only a fit of Te on the plane has sides to leave out")
    found = np.empty((len(SIDES), 3))
    for index, side in enumerate(SIDES):
        found[index] = _te(without_side(fit, side))
        after_each()
    scores = np.nan_to_num(decisiveness(_te(fit), found[:, 0]))
    return {
        side: {"te": te, "te_low": low or np.nan, "te_high": high if high < np.inf else np.nan, "decides": decides}
        for side, (te, low, high), decides in zip(
            SIDES, found.tolist(), ((scores > 1) & (scores == scores.max())).tolist(), strict=True
        )
    }


def erosion(fit: LikelihoodFit) -> Mapping[str, float]:
    """Te with and without erosion, and the probability of each erosion model, as `Result.erosion` returns them."""
    if not fit.problem.question.histories:
        fit = fit.posing(fit.problem.but(histories=Histories.of(HISTORIES), basis=None))
    with double_precision():
        return {name: float(value) for name, value in fit.estimates().erosion.items()}


def stated(fit: LikelihoodFit) -> dict[str, dict[str, Any]]:
    """Estimates without the user's priors and bounds, and whether they conflict with those.

    The fit is made again with no prior on those parameters, and with bounds that take in the default ones.
    There is a conflict if the 95% interval then lies wholly outside a range that was stated.
    """
    problem = fit.problem
    selection = problem.selection
    ranges = selection.stated_ranges()
    usual = problem.question.load_model.beliefs(problem.model, selection.fixed, problem.domain.span()[0])
    bounds = {}
    for name, pairs in ranges.items():
        ends = [usual[name].parameter.lower, usual[name].parameter.upper, *np.ravel(list(pairs.values()))]
        bounds[name] = float(min(ends)), float(max(ends))
    # The default prior on Te only spreads its weight, and says nothing of its value.
    priors = {name: ends for name, ends in selection.priors.items() if name not in ranges}
    priors |= dict.fromkeys(ranges.keys() - {"te"})
    options = dataclasses.replace(SelectionOptions(**selection.keywords()), bounds=bounds, priors=priors)
    found = fit.posing(problem.question._replace(basis=None, errors=Sandwich()).posed(options)).estimates()

    def compared(name: str) -> dict[str, Any]:
        low, high = map(float, found.interval(name))
        conflicts = [kind for kind, (least, greatest) in ranges[name].items() if high < least or low > greatest]
        low, high = (float(end) for end in closed(found.stderr[name], low, high))
        return {"estimate": float(found.estimate[name]), "low": low, "high": high, "conflicts": bool(conflicts)}

    return {name: compared(name) for name in ranges}


def reported(fit: LikelihoodFit) -> Iterator[str]:
    """The names of the functions of this module whose results are printed and saved with a fit."""
    problem = fit.problem
    is_plane = isinstance(problem.domain, Rectangle)
    is_real = is_plane and problem.question.load_model.is_calibrated and "te" in problem.selection.free
    if is_real:  # These refits are the quickest, so a progress bar appears soonest if they come first.
        yield "sides"
    if problem.question.histories or (is_real and np.nanmedian(fit.fields[0]) > SEA_FLOOR):
        yield "erosion"
    if problem.selection.stated_ranges():
        yield "stated"
