"""What real gravity and topography say of the default priors. Neither seismology nor a published Te has any part in it.

The evidence of a window is its likelihood with every parameter integrated out, Te too. Figures are the mean gain in its
logarithm for one window. Windows overlap, so a difference under about 0.05 is within chance.

Usage: JAXFLEX_DATA=... python -m benchmarks.priors [--places land mars ...] [mantle] [widths] [top] [others]

    mantle  the prior on support from the mantle that has the most evidence, as `MANTLE_PRIORS` holds it
    widths  the gain from other widths of the priors on its slope and depth, and from other tails
    top     the best prior at each depth of the shallowest anomalies, and its score on plates of known Te
    others  the gain from moving or widening each other default prior, and from erosion
"""

import argparse
import dataclasses
import functools
import warnings
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import numpy as np
from scipy import optimize, special

import jaxflex as jf
from benchmarks.mars import files
from benchmarks.scores import score
from jaxflex._arrays import cast, take
from jaxflex._keywords import group_from, with_keywords
from jaxflex.inference.marginal import Marginal
from jaxflex.methods.likelihood.estimator import centred
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.problem import Search
from jaxflex.models import mantle
from jaxflex.models.mantle import MANTLE_PRIORS, MantlePrior
from jaxflex.models.presets import WIDENING
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run import sphere
from jaxflex.run.fit import FitOptions, prepared_fit, window_problem
from jaxflex.run.real_loads import HEIGHT, MANTLES, SPACING, World

PLACES = (*MANTLE_PRIORS, "moon")
WINDOW = 1280e3
SEA_FLOOR = jf.Plate(crust_density=2800.0, mantle_density=3300.0, moho_depth=12e3)
AT_ONCE = 16
DRAWS = 80


def spiral(count):
    """Longitudes and latitudes that are even in area."""
    index = np.arange(count)
    golden_angle = 180 * (3 - np.sqrt(5))
    return np.transpose([index * golden_angle % 360 - 180, np.degrees(np.arcsin(1 - 2 * (index + 0.5) / count))])


@functools.cache
def earth_windows(place, crust=None):
    """Windows that are mostly land, or nearly all deep sea, away from the ice sheets."""
    grids = jf.earth_grids()
    is_land = place == "land"
    plate = jf.Plate() if is_land else SEA_FLOOR
    options = SurveyOptions(gravity_kind="observed", ocean=True, plate=plate, crust=crust)
    survey = Survey(*grids, options)
    pairs = []
    for longitude, latitude in spiral(1500 if is_land else 500):
        is_greenland = latitude > 58 and -62 < longitude < -15
        if is_greenland or not -58 < latitude < 70:
            continue
        reach = 5.5 / np.cos(np.radians(latitude))
        box = {"lat": slice(latitude - 5.5, latitude + 5.5), "lon": slice(longitude - reach, longitude + reach)}
        heights = grids[0].sel(box).values
        if np.mean(heights > 0) > 0.85 if is_land else np.mean(heights < -2000) > 0.95:
            pairs.append(survey.cut((longitude, latitude), WINDOW, without_margins=True))
    return pairs


def fits_of(place, crust=None, **keywords):
    if place in ("land", "sea floor"):
        options = FitOptions(**keywords)
        return [
            LikelihoodFit(window_problem(pair, "bouguer", options, Search()), (pair.topography, pair.gravity), 0, 0)
            for pair in earth_windows(place, crust)
        ]
    groups = sphere.BodyOptions(body=place), sphere.WindowOptions(), sphere.SecondFieldOptions()
    settings = vars(group_from(sphere.ShellFitOptions, keywords))
    posed = sphere._posed(files(place), *groups, settings, Search())  # noqa: SLF001
    # Mercury's gravity and shape are resolved only in the north.
    centres = [centre for centre in spiral(96) if place != "mercury" or centre[1] > 20]
    return [LikelihoodFit(centred(posed.problem, centre), posed.fields, 0, 0) for centre in centres]


def stacked(fits):
    """The likelihoods of some fits, as one batch."""
    members = [fit.whittle for fit in fits]
    size = np.max([(len(member.rows.nodes), len(member.weight)) for member in members], axis=0)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(member.padded(*size) for member in members))


@functools.cache
def likelihoods(place, mantle_support):
    return stacked(fits_of(place, mantle_support=mantle_support))


@eqx.filter_jit
def _curves(batch):
    inference = cast(Marginal(0.05, WIDENING, thorough=True), np.float32)
    return jax.lax.map(
        lambda likelihood: ((curve := inference(likelihood).curve).values, curve.median_and_interval()), batch
    )


def curves(batch):
    """Each window's curve of Te, and its estimate with the ends of its interval."""
    count = len(batch.valid)
    chunks = np.minimum(np.arange(-(-count // AT_ONCE) * AT_ONCE), count - 1).reshape(-1, AT_ONCE)
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda chunk: _curves(cast(take(batch, chunk), np.float32)), chunks)
    return [np.concatenate(parts)[:count].astype(float) for parts in zip(*found, strict=True)]


def evidence(batch):
    return special.logsumexp(-curves(batch)[0], axis=1).mean()


def with_prior(batch, name, **fields):
    """The batch with some fields of one parameter's prior replaced, by numbers or by functions of what they were."""
    parameters = batch.parameters
    chosen = parameters.indicator([name])
    changes = {}
    for field, new in fields.items():
        old = getattr(parameters.prior, field)
        changes[field] = np.where(chosen, new(old) if callable(new) else new, old)
    prior = parameters.prior._replace(**changes)
    start = np.clip(prior.mean, parameters.lower, parameters.upper) if "mean" in fields else parameters.start
    parameters = dataclasses.replace(parameters, prior=prior, start=np.where(chosen, start, parameters.start))
    return batch.with_family(dataclasses.replace(batch.family, parameters=parameters))


def with_mantle(batch, prior):
    tails = {"freedom": mantle.DEGREES_OF_FREEDOM}
    batch = with_prior(batch, "mantle_uplift", mean=np.log(prior.uplift), scale=prior.scatter, **tails)
    batch = with_prior(batch, "mantle_slope", mean=prior.slope)
    return with_prior(batch, "mantle_depth", mean=np.log(prior.depth))


def best_prior(batch):
    """The search sets out from the same three points for every place, and not from the constants in the code."""

    def prior_at(point):
        return MantlePrior(np.exp(point[0]), np.exp(point[1]), point[2], np.exp(point[3]))

    def loss(point):
        return -evidence(with_mantle(batch, prior_at(point)))

    start = min((np.array([np.log(uplift), -0.7, -2.0, np.log(300e3)]) for uplift in (20, 100, 500)), key=loss)
    # The anomalies are no bluer than white noise, and no two windows are taken to have just the same mantle.
    bounds = [(0.0, 8.0), (np.log(0.2), np.log(2.0)), (-7.0, 0.0), (np.log(50e3), np.log(1500e3))]
    options = {"maxfev": 120, "initial_tr_radius": 0.7, "final_tr_radius": 0.02}
    found = optimize.minimize(loss, start, method="COBYQA", bounds=bounds, options=options)
    return prior_at(found.x), -found.fun


def described(prior):
    return f"{prior.uplift:.0f} m | {prior.scatter:.2f} | {prior.slope:.1f} | {prior.depth / 1e3:.0f} km"


def of_mantle(place):
    batch = likelihoods(place, "unknown")
    without = evidence(likelihoods(place, "none"))
    prior, best = best_prior(batch)
    print(f"| {place} | {len(batch.valid)} windows | {described(prior)} | gain {best - without:.2f} |", end=" ")
    print(f"with the code's constants {evidence(batch) - without:.2f} |", flush=True)


def gains(place, variants):
    usual = evidence(likelihoods(place, "unknown"))
    for name, batch in variants.items():
        print(f"| {place} | {name} | {evidence(batch) - usual:+.2f} |", flush=True)


def widths(place):
    batch = likelihoods(place, "unknown")
    variants = {f"std of the slope {std}": with_prior(batch, "mantle_slope", scale=std) for std in (0.4, 0.8, 3.0)}
    variants |= {f"std of log depth {std}": with_prior(batch, "mantle_depth", scale=std) for std in (0.4, 1.2)}
    variants |= {f"{n} degrees of freedom": with_prior(batch, "mantle_uplift", freedom=n) for n in (1, 30)}
    gains(place, variants)


def with_top(batch, moho_depths):
    return eqx.tree_at(lambda each: each.family.model.loads[-1].top, batch, np.full(len(batch.valid), moho_depths))


@functools.cache
def known_plates():
    """The true Te and the likelihood of plates under real loads, over a still mantle and over each that moves."""
    worlds = [World(te, 15e3, mantle=name) for name in (None, *MANTLES) for te in (15e3, 40e3, 90e3)]
    grid = {"spacing": SPACING, "gravity_kind": "bouguer", "observation_height": HEIGHT}
    windows = np.concatenate([world.windows(DRAWS, "africa-eurasia") for world in worlds])
    fits = [with_keywords(prepared_fit)(*pair, **grid)[0] for pair in windows]
    return np.repeat([world.te for world in worlds], DRAWS), stacked(fits)


def top(place):
    """Real windows always gain from a shallower top, as it imitates the crust. So known plates choose it."""
    if place != "land":
        return
    batch = likelihoods(place, "unknown")
    without = evidence(likelihoods(place, "none"))
    truth, plates = known_plates()
    for moho_depths in (0.0, 1.5, 3.0, 5.0, 7.0):
        prior, best = best_prior(with_top(batch, moho_depths))
        te, low, high = curves(with_mantle(with_top(plates, moho_depths), prior))[1].T
        found = score(truth, te, low, np.nan_to_num(high, nan=np.inf))
        print(f"| top at {moho_depths:g} Moho depths | {described(prior)} | gain {best - without:.2f} |", end=" ")
        print("on known plates, coverage {coverage:.1%} and score {interval_score:.2f} |".format(**found), flush=True)


def others(place):
    batch = likelihoods(place, "unknown")
    parameters = batch.parameters
    variants = {}
    for name in dict.fromkeys(parameters.owners):
        scale = parameters.prior.scale[0, parameters.owners.index(name)]
        if name.startswith("mantle") or scale > 1e6:
            continue
        for factor in (0.5, 2):
            variants[f"{name}: width x {factor}"] = with_prior(batch, name, scale=lambda old, by=factor: by * old)
        for shift in () if "departure" in name else (-scale, scale):
            moved = with_prior(batch, name, mean=lambda old, by=shift: old + by)
            variants[f"{name}: one width {'up' if shift > 0 else 'down'}"] = moved
    for share in (0.5, 1.0):
        eroded = np.full(len(batch.valid), share)
        variants[f"erosion {share}"] = eqx.tree_at(lambda each: each.family.model.erosion.share, batch, eroded)
    gains(place, variants)


def main():
    parts = {"mantle": of_mantle, "widths": widths, "top": top, "others": others}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["mantle"], help=", ".join(parts))
    parser.add_argument("--places", nargs="+", choices=PLACES, default=PLACES)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        for place in arguments.places:
            parts[name](place)


if __name__ == "__main__":
    main()
