"""Do the intervals hold on a sphere? Shells of known Te under the relief of Mars and the pattern of another body.

Nothing in these worlds comes from jaxflex's models. The buried load is the relief of Venus or of the Moon, turned at
random, with 1/3 to 3 times the surface load's power in degrees 10 to 60. The shell has self-gravitation unless
--no-self-gravitation is given.

Usage: JAXFLEX_DATA=... python -m benchmarks.shells [--caps 100] [--seed 0] [--models flexible matern]
"""

import argparse
import functools
import os
from pathlib import Path

import numpy as np
import pyshtools

import jaxflex as jf
from benchmarks.scores import score
from benchmarks.transplant import row
from jaxflex.io.coefficients import read_coefficients

LMAX = 90
RADIUS, GRAVITY, CRUST, MANTLE, MOHO = 3389.5e3, 3.728, 2900.0, 3500.0, 50e3
FOUR_PI_G = 4 * np.pi * 6.6743e-11
DEGREE = np.arange(LMAX + 1.0)[:, None]
THICKNESSES = (20e3, 60e3, 150e3)
DEPTHS = (MOHO, 25e3)


@functools.cache
def relief(name):
    values = read_coefficients(Path(os.environ["JAXFLEX_DATA"], name)).values[:, : LMAX + 1, : LMAX + 1]
    return values * (DEGREE >= 2)


def loads(rng):
    """Both in metres of crust."""
    surface = relief("mars/MarsTopo110.shape")
    other = pyshtools.SHCoeffs.from_array(relief(rng.choice(["venus/VenusTopo180.txt", "moon/lola-shape-300.txt"])))
    angles = rng.uniform(0, 360), np.degrees(np.arccos(rng.uniform(-1, 1))), rng.uniform(0, 360)
    buried = rng.choice([-1, 1]) * other.rotate(*angles).coeffs
    ratio = np.sum(surface[:, 10:61] ** 2) / np.sum(buried[:, 10:61] ** 2)
    return surface, buried * np.sqrt(ratio * 3 ** rng.uniform(-1, 1))


def potential(source_depth, depth):
    """Of a sheet of 1 kg/m^2."""
    source, there = RADIUS - source_depth, RADIUS - depth
    fall = (there / source) ** DEGREE if there < source else (source / there) ** (DEGREE + 1)
    return FOUR_PI_G * source / (2 * DEGREE + 1) * fall


def observe(surface, buried, te, load_depth, self_gravitation):
    """The topography in m and the Bouguer anomaly in mGal of a thin shell (Turcotte et al. 1981; Beuthe 2008)."""
    n = np.maximum(DEGREE * (DEGREE + 1), 6)
    bending = 1e11 * te**3 / (12 * (1 - 0.25**2)) * n * (n - 2) ** 2 / RADIUS**4
    stiffness = (bending + 1e11 * te * (n - 2) / RADIUS**2) / (n - 1 + 0.25)

    def pressure(depth):
        return GRAVITY - self_gravitation * (CRUST * potential(depth, 0) + (MANTLE - CRUST) * potential(depth, MOHO))

    weight = CRUST * (surface * pressure(0) + buried * pressure(load_depth))
    deflection = -weight / (stiffness + CRUST * pressure(0) + (MANTLE - CRUST) * pressure(MOHO))
    below = (MANTLE - CRUST) * deflection * potential(MOHO, 0) + CRUST * buried * potential(load_depth, 0)
    return surface + deflection, 1e5 * (DEGREE + 1) / RADIUS * below


def draws(te, load_depth, count, seed=0, self_gravitation=True):
    """The two fields and the centre of each cap."""
    rng = np.random.default_rng([seed, round(te), round(load_depth)])
    for _ in range(count):
        center = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        yield *observe(*loads(rng), te, load_depth, self_gravitation), center


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--caps", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--self-gravitation", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--models", nargs="+", default=["flexible", "matern"])
    arguments = parser.parse_args()
    for load_model in arguments.models:
        print(f"\n| {load_model} | median / truth | rms of log Te | coverage | interval score |")
        fit = functools.partial(jf.sphere.fit, body="mars", gravity_kind="bouguer", load_model=load_model)
        scores = []
        for depth in DEPTHS:
            for te in THICKNESSES:
                worlds = draws(te, depth, arguments.caps, arguments.seed, arguments.self_gravitation)
                fits = [fit(topography, gravity, center=center) for topography, gravity, center in worlds]
                scores.append(score(te, *np.array([(each.te, *each.interval("te")) for each in fits]).T))
                row(f"load at {depth / 1e3:.0f} km, Te {te / 1e3:.0f} km", scores[-1:])
        row("mean", scores)


if __name__ == "__main__":
    main()
