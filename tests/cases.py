"""One small case for most tests. Each new estimator costs a compilation, so the tests share a few."""

import functools

import jax
import numpy as np

import jaxflex as jf
from benchmarks.cases import FIGURE_8, PLATE

TRUTH = FIGURE_8.truth
SETTINGS = {"spacing": 20e3, "gravity_kind": "moho-relief", "plate": PLATE, "fix": {"load_ratio_slope": 0.0}}
CHECKED = ("te", "load_power_ratio", "load_correlation")


@functools.cache
def draws():
    """400 draws of the paper's Figure 8, as stacks of topography and Moho relief."""
    return tuple(np.asarray(stack) for stack in FIGURE_8.draws(400))


def pair(index=0):
    return tuple(stack[index] for stack in draws())


@functools.cache
def batch():
    return jax.vmap(FIGURE_8.estimator())(*draws())


def fit(topography, moho, **changes):
    return jf.fit(topography, moho, **SETTINGS | changes)


@functools.cache
def result():
    return fit(*pair())


def within_binomial_error(hits, rate):
    """Whether a share of hits lies within three standard errors of its nominal rate."""
    return abs(np.mean(hits) - rate) < 3 * np.sqrt(rate * (1 - rate) / np.size(hits))
