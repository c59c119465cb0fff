"""How the coverage on the 10 km plate of the head-to-head depends on the Moho depth that the fit is given.

Usage: python -m benchmarks.thin_plate [DRAWS]
"""

import dataclasses
import sys

import jax
import numpy as np

import jaxflex as jf
from benchmarks.head_to_head import cell, cut
from benchmarks.kirby_swain import SETTINGS, SHAPE
from jaxflex import synthetic

TE = 10e3
SIDE = 96


def fitted(key, load_deviation, local_depth):
    world = synthetic.world(key, TE, shape=SHAPE, **SETTINGS, load_variance=load_deviation**2)
    plate = SETTINGS["plate"]
    if local_depth:
        moho = cut(world._replace(gravity=world.moho), SIDE)[1]
        plate = dataclasses.replace(plate, moho_depth=plate.moho_depth - float(moho.mean()))
    result = jf.fit(*cut(world, SIDE), **SETTINGS | {"plate": plate})
    return np.array([result.te, *result.interval("te")]) / TE


def main(draws=100):
    keys = jax.random.split(jax.random.key(0), draws)
    print("| loads | Moho depth | bias / rms error / coverage, % |")
    for deviation, local in ((500.0, False), (500.0, True), (5.0, False)):
        figures = cell([fitted(key, deviation, local) for key in keys], intervals=True)
        print(f"| {deviation:g} m | mean of the {'window' if local else 'world'} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
