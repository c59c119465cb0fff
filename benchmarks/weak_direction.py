"""The test of anisotropy on plates of known Te, under the loads of Africa and Eurasia.

Usage: JAXFLEX_DATA=... python -m benchmarks.weak_direction [power | hazards | constants | speed] [DRAWS] [NAME ...]
"""

import contextlib
import functools
import sys
import time
import warnings
from unittest import mock

import jax
import numpy as np
from scipy import fft

import jaxflex as jf
from jaxflex.domains.plane.geometry import window_for
from jaxflex.models import presets
from jaxflex.run.real_loads import (
    CRUST,
    HEIGHT,
    MANTLE,
    MOHO,
    SLAB,
    SPACING,
    World,
    filtered,
    middle,
    real_loads,
    wavenumbers,
)
from jaxflex.windows import oriented

CONTINENTS = "africa-eurasia"
LOAD_DEPTH = 15e3
GRID = {"spacing": SPACING, "gravity_kind": "bouguer", "observation_height": HEIGHT}
THICKNESSES = (15e3, 40e3)


def loads(rng):
    surface, buried, _ = real_loads(rng, CONTINENTS, 128, 64)
    return surface, buried * 3 ** rng.uniform(-0.5, 0.5)


def orthotropic(rng, te, direction, ratio=1):
    """A uniform orthotropic plate, which shares no code with the library's."""
    surface, buried = (fft.rfft2(np.pad(each, (0, 128), "symmetric")) for each in loads(rng))
    north, east = 2 * np.pi * fft.fftfreq(256, SPACING)[:, None], 2 * np.pi * fft.rfftfreq(256, SPACING)
    k = np.hypot(north, east)
    along = north * np.cos(np.radians(direction)) + east * np.sin(np.radians(direction))
    stiffness = 1e11 * te**3 / 11.25 / 9.81 * (ratio**-0.75 * along**2 + ratio**0.75 * (k**2 - along**2)) ** 2
    deflection = -(surface + buried) * CRUST / (MANTLE + stiffness)
    gravity = SLAB * ((MANTLE - CRUST) * deflection * np.exp(-k * MOHO) + CRUST * buried * np.exp(-k * LOAD_DEPTH))
    return middle(fft.irfft2([surface + deflection, gravity * np.exp(-k * HEIGHT)])[:, :128, :128], 64)


def distances(direction, cells):
    """Along a direction from the centre, in widths of the window."""
    unit = [np.cos(np.radians(direction)), np.sin(np.radians(direction))]
    return np.tensordot(unit, np.indices((cells, cells)) - (cells - 1) / 2, 1) / 64


def doubling(rng, te, direction, width=1.0):
    """An isotropic plate whose Te doubles over some share of the window's width."""
    surface, buried = loads(rng)
    thickness = te * 2 ** np.clip(distances(direction, 128) / width, -0.5, 0.5)
    with jax.enable_x64(True):
        bent = np.asarray(jf.physics.deflection(surface + buried, thickness, spacing=SPACING, edges="mirror"))
    k = wavenumbers(128)
    root = filtered(bent, SLAB * (MANTLE - CRUST) * np.exp(-k * (MOHO + HEIGHT)))
    sheet = filtered(buried, SLAB * CRUST * np.exp(-k * (LOAD_DEPTH + HEIGHT)))
    return middle(np.array([surface + bent, root + sheet]), 64)


def with_gaps(missing):
    def make(rng, te, direction, ratio=1):
        return np.where(missing(rng, direction), np.nan, orthotropic(rng, te, direction, ratio))

    return make


def world(**settings):
    return lambda rng, te, direction: World(te, LOAD_DEPTH, **settings).draw(rng, CONTINENTS)


def strip(rng, direction):
    offsets = distances(direction, 64)
    return offsets > np.quantile(offsets, 0.8)


MARGIN = world(margin=(0.3, 3000.0, 150e3))
SCATTERED = with_gaps(lambda rng, direction: rng.random((64, 64)) < 0.2)
HAZARDS = {
    "margin": (MARGIN, {"equivalent_rock": True}),
    "margin-included": (MARGIN, {"equivalent_rock": True, "margins": "include"}),
    "scattered-gaps": (SCATTERED, {}),
    "wide-gap": (with_gaps(strip), {}),
    "mantle": (world(mantle="usual"), {}),
    "doubling": (doubling, {}),
    "step": (functools.partial(doubling, width=0.1), {}),
    "weak": (lambda rng, te, direction: orthotropic(rng, te / 4, direction), {}),
    "strong": (lambda rng, te, direction: orthotropic(rng, te * 4, direction), {}),
    "erosion": (world(history="worn"), {}),
}
"""Isotropic plates, and the keywords that each is tested with. A fifth of the cells lie in the gaps.

The weak plates have a quarter of the stated Te, and the strong ones four times as much.
"""


def tests(make, te, draws, **keywords):
    """The results, and the direction that each world was given."""
    rng = np.random.default_rng([32, round(te)])
    directions = rng.uniform(0, 180, draws)
    return [jf.anisotropy(*make(rng, te, each), **GRID, **keywords) for each in directions], directions


def rejected(found):
    return np.mean([each.p_value < 0.05 for each in found])


def power(draws=100):
    for te in THICKNESSES:
        for ratio in (1, 2):
            found, directions = tests(functools.partial(orthotropic, ratio=ratio), te, draws)
            errors = np.array([each.weak_direction for each in found]) - directions
            turns = 180 * np.round(errors / 180)
            truths = {"te": te, "ratio": ratio} | ({"weak_direction": directions + turns} if ratio > 1 else {})
            line = f"Te {te / 1e3:.0f} km, ratio {ratio}: rejected {rejected(found):.0%}"
            line += f", mean statistic {np.nanmean([-2 * np.log(each.p_value) for each in found]):.2f}" * (ratio == 1)
            line += f", error of direction {np.nanmedian(abs(errors - turns)):.1f} degrees" * (ratio > 1)
            for name, truth in truths.items():
                low, high = np.transpose([each.interval(name) for each in found])
                line += f", {name} covered {np.mean((low <= truth) & (truth <= high)):.0%}"
            print(f"{line}, failed {sum(each.status == jf.Status.FAILED for each in found)}", flush=True)


def hazards(draws=100, *names):
    for name in names or HAZARDS:
        make, keywords = HAZARDS[name]
        for te in THICKNESSES:
            found, _ = tests(make, te, draws, **keywords)
            failed = sum(each.status == jf.Status.FAILED for each in found)
            print(f"{name}, Te {te / 1e3:.0f} km: false alarms {rejected(found):.0%}, failed {failed}", flush=True)


def constants(draws=40, *names):
    """Each constant in turn is changed. The statistic of isotropic plates should have a mean of 2.

    The separation is the median statistic at a ratio of 2 over that mean, and should be large. The tension acts only in
    gaps, so it is tried with a fifth of the cells missing.
    """
    changes = {"default": contextlib.nullcontext()}
    changes |= {f"taper={each}": mock.patch.object(oriented, "TAPER", each) for each in (0.2, 0.7)}
    changes |= {f"whitening={each}": mock.patch.object(oriented, "WHITENING", each) for each in (1, 2)}
    changes |= {f"grain*{each}": mock.patch.object(presets, "GRAIN_STD", each * presets.GRAIN_STD) for each in (0.5, 2)}
    changes |= {f"prior={each}": mock.patch.object(presets, "ANISOTROPY_STD", each) for each in (0.5, 2)}
    changes |= {f"tension={each}": mock.patch.object(oriented, "TENSION_CELLS", each) for each in (0.3, 3)}

    def statistics(make, ratio):
        found = [tests(functools.partial(make, ratio=ratio), te, draws)[0] for te in THICKNESSES]
        return -2 * np.log([[each.p_value for each in row] for row in found])

    for name in names or changes:
        window_for.cache_clear()
        make = SCATTERED if name.startswith("tension") else orthotropic
        with changes[name]:
            null, other = statistics(make, 1), statistics(make, 2)
        print(
            f"{name}: mean statistic of isotropic plates {np.nanmean(null):.2f}; "
            f"separation at 15 and 40 km {(np.nanmedian(other, axis=1) / np.nanmean(null)).round(1)}",
            flush=True,
        )


def speed(draws=20):
    """The processor's time for a test and for a default fit, once each is compiled."""
    rng = np.random.default_rng(0)
    pairs = [orthotropic(rng, rng.choice(THICKNESSES), rng.uniform(0, 180), 2) for _ in range(draws)]
    for function in (jf.anisotropy, jf.fit):
        function(*pairs[0], **GRID)
        start = time.process_time()
        for pair in pairs:
            function(*pair, **GRID)
        print(f"{function.__name__}: {(time.process_time() - start) / draws:.3f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jf.InputWarning)
    which, *arguments = sys.argv[1:] or ["power"]
    run = {"power": power, "hazards": hazards, "constants": constants, "speed": speed}[which]
    run(*map(int, arguments[:1]), *arguments[1:])
