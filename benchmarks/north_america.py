"""The map of North America: its time, its likeness to a published map, and whether each maximum is the highest.

Usage: JAXFLEX_DATA=... python -m benchmarks.north_america [--load-model NAME] [--search N] [--field FILE]
"""

import argparse
import itertools
import os
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from benchmarks.scaling import peak_gigabytes
from jaxflex._arrays import double_precision
from jaxflex.inference.posterior import box_of
from jaxflex.inference.solver import minimise, unsolved
from jaxflex.methods.likelihood.estimator import problem_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey

# Starts for the solver, as offsets from its own start in its own coordinates.
OFFSETS = np.array([
    [np.log(te / 30), ratio, correlation, 0, 0, length, slope]
    for te, (ratio, correlation), (slope, length) in itertools.product(
        (1.5, 3, 6, 12, 20, 35, 60, 110, 250), itertools.product((-2, 1.5), (-1.2, 0, 1.2)), ((0, 0), (3.5, 3))
    )
])  # fmt: skip


def denser_search(grids, te_map, count):
    """How far the best of many starts rises above the map's likelihood, in windows spread evenly over it."""
    survey = Survey(*grids, SurveyOptions(gravity_kind="bouguer", equivalent_rock=True))
    estimator = jf.Estimator(*survey.geometry(1280e3), "bouguer")

    @jax.jit
    def best(topography, gravity):
        problem, data = problem_of(estimator).with_data(topography, gravity)
        likelihood = problem.likelihood(data)
        found = minimise(
            likelihood.scoring, unsolved(likelihood.parameters.start + OFFSETS), box_of(likelihood), 0.03, 60
        )
        values = likelihood.family.values(found.point[jnp.argmin(found.local.value)])
        values["load_variance"] *= likelihood.family.amplitude**2
        return jf.log_likelihood(estimator, values, topography, gravity)

    cells = te_map["log_likelihood"].stack(cell=("y", "x"))
    for cell in cells[np.linspace(0, cells.size - 1, min(count, cells.size)).astype(int)]:
        pair = survey.cut((float(cell.x), float(cell.y)), 1280e3)
        yield float(best(pair.topography, pair.gravity)) - float(cell)


def field(grids, published, moving):
    """The field at every node, beside the published map and the moving window."""
    before = seconds_per_fit()
    begun = time.perf_counter()
    te_map = jf.map(*grids, gravity_kind="bouguer", equivalent_rock=True, method="field")
    took = time.perf_counter() - begun
    baseline = (before + seconds_per_fit()) / 2
    print(
        f"field: {te_map.te.size} nodes in {took:.0f} s, {took / baseline:.0f} baseline fits; {peak_gigabytes():.1f} GB"
    )
    print({status.name: int((te_map.status == status).sum()) for status in jf.Status})
    print({name: float(te_map[name].median()) for name in ("te", "variation", "correlation_length", "resolution")})
    at_windows = te_map.te.interp(y=moving.y, x=moving.x).values
    for name, other in (("published map", published), ("moving window", moving.te.values)):
        land = (moving.topography.values > 0) & np.isfinite(other + at_windows)
        print(f"rank correlation with the {name}, on land: {stats.spearmanr(at_windows[land], other[land])[0]:.3f}")
    return te_map


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", type=int, default=400, help="windows to search again")
    parser.add_argument("--load-model", default="flexible")
    parser.add_argument("--field", metavar="FILE", help="also map by the field method, and save that here")
    arguments = parser.parse_args()
    load_model = arguments.load_model
    # The flexible model sweeps all of Te, so only the Matern has maxima to miss.
    count = arguments.search if load_model == "matern" else 0
    data = Path(os.environ["JAXFLEX_DATA"])
    before = seconds_per_fit()
    begun = time.perf_counter()
    grids = [jf.read_grid(data / "north-america" / name) for name in ("topography.nc", "bouguer.nc")]
    te_map = jf.map(
        *grids, gravity_kind="bouguer", equivalent_rock=True, window=1280e3, step=160e3, load_model=load_model
    )
    took = time.perf_counter() - begun
    baseline = (before + seconds_per_fit()) / 2
    print(f"{te_map.te.size} windows in {took:.1f} s with compilation: {took / baseline:.0f} baseline fits")
    print({status.name: int((te_map.status == status).sum()) for status in jf.Status})
    published = (
        jf.read_grid(data / "published-te/north-america.nc").sel(y=te_map.y, x=te_map.x, method="nearest").values
    )
    land = (te_map.topography.values > 0) & np.isfinite(published + te_map.te.values)
    ours = te_map.te.values[land]
    theirs = published[land]
    print(f"rank correlation on land: {stats.spearmanr(ours, theirs)[0]:.3f}")
    print(f"within a factor of 2: {np.mean(abs(np.log2(ours / theirs)) < 1):.0%}")
    print(f"model rejected at the 5% level: {np.mean(te_map.goodness_of_fit.values[land] < 0.05):.0%}", flush=True)
    if arguments.field:
        jf.save(field(grids, published, te_map), arguments.field, overwrite=True)
    if count:
        with double_precision():
            gains = np.array(list(denser_search(grids, te_map, count)))
        print(f"{len(OFFSETS)} starts in each of {gains.size} windows gain at most {gains.max():.2f} in log-likelihood")
        print(f"and less than 0.05 in {np.mean(gains < 0.05):.1%} of them")


if __name__ == "__main__":
    main()
