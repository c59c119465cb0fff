"""The table of options against the library: the same names, defaults and choices."""

import collections
import inspect
import re

import click
import numpy as np
import pytest

import jaxflex as jf
from jaxflex.cli import values
from jaxflex.cli.options import TABLE, Use
from jaxflex.domains.sphere.simulation import ShellOptions, shell_model
from jaxflex.physics.model import flexure_model
from jaxflex.run.maps.field import OVERLAP
from jaxflex.run.maps.mapping import METHODS
from jaxflex.run.maps.runner import WINDOW
from jaxflex.run.sphere import FILTER_DEGREE
from jaxflex.windows.slepian import TIME_BANDWIDTH

FUNCTIONS = {
    Use.LIKELIHOOD_FIT: [jf.fit, jf.compare_models],
    Use.MULTITAPER_FIT: [jf.multitaper.fit],
    Use.ANISOTROPY: [jf.anisotropy],
    Use.MAP: [jf.map, *METHODS.values()],
    Use.SPHERE_FIT: [jf.sphere.fit, jf.sphere.compare_models],
    Use.SPHERE_MAP: [jf.sphere.map, jf.sphere.fit],
    Use.STUDY: [jf.study, jf.window_needed, jf.Estimator],
    Use.STUDY_MODEL: [jf.Estimator],
    Use.CLAIM_AGAINST: [jf.claims.against],
    Use.HEAT_FLOW: [jf.heat_flow],
}
"""The functions that the options reach. Where two have the same keyword, the first one's default counts."""

PYTHON_ONLY = {
    Use.LIKELIHOOD_FIT: "spacing load response extra_loads",
    Use.MULTITAPER_FIT: "spacing",
    Use.ANISOTROPY: "spacing load response extra_loads taper likelihood errors seed",
    Use.MAP: "spacing load response extra_loads likelihood errors progress average mirror misfit",
    Use.SPHERE_FIT: "extra_loads self_gravitation",
    Use.SPHERE_MAP: "extra_loads self_gravitation center progress",
    Use.STUDY: "parameters simulator body lmax load response extra_loads mask profile tolerance progress",
    Use.STUDY_MODEL: "shape spacing gravity_kind seed load response extra_loads mask profile tolerance",
    Use.CLAIM_AGAINST: "te_map other lonlat",
    Use.HEAT_FLOW: "te seed progress decoupling",
}
"""Keywords without a flag of their name. A new keyword belongs either in the table or here."""

READING = "earth coordinate_unit nodata topography_unit gravity_unit topography_variable gravity_variable"
READING += " variable unit positive"
COMMAND_ONLY = {
    Use.LIKELIHOOD_FIT: f"{READING} config method compare",
    Use.MULTITAPER_FIT: f"{READING} config method",
    Use.ANISOTROPY: f"{READING} config",
    Use.MAP: f"{READING} config devices distributed",
    Use.SPHERE_FIT: "radius gm config compare",
    Use.SPHERE_MAP: "radius gm config devices distributed",
    Use.CLAIM_AGAINST: "where layer crs",
    Use.STUDY: "figure true config devices distributed",
    Use.HEAT_FLOW: "welded",
}
"""Options that the command itself acts on, beside those under the heading "Output"."""

BEHIND_NONE = {
    "window": WINDOW,
    "overlap": OVERLAP,
    "time_bandwidth": TIME_BANDWIDTH,
    "filter_degree": FILTER_DEGREE,
    "second_field": "bouguer",
}
"""The values that a default of None stands for, where the help states them."""


def rows_of(use):
    rows = [row for heading in TABLE if heading != "Output" for row in TABLE[heading] if row.uses & use]
    return {row.for_click().name: row for row in rows}


def defaults_of(use):
    """The default of each keyword. The constants of a plate stand in place of the plate."""
    found = {}
    for function in reversed(FUNCTIONS[use]):
        parameters = inspect.signature(function).parameters.values()
        found |= {each.name: each.default for each in parameters if each.kind != each.VAR_KEYWORD}
    if "plate" in found:
        found |= vars(jf.Plate())
    passed_over = ("topography", "gravity", "plate", "water_density", "water_depth")
    return {name: default for name, default in found.items() if name not in passed_over}


def as_typed(word):
    return word.replace(" ", "-") if isinstance(word, str) else word


@pytest.mark.parametrize("use", FUNCTIONS, ids=str)
def test_the_options_are_the_keywords(use):
    options = rows_of(use).keys()
    keywords = defaults_of(use).keys()
    assert keywords - options == set(PYTHON_ONLY[use].split())
    assert options - keywords == set(COMMAND_ONLY.get(use, "").split())


@pytest.mark.parametrize("use", Use, ids=str)
def test_no_command_has_two_rows_for_one_flag(use):
    counts = collections.Counter(row.flags for rows in TABLE.values() for row in rows if row.uses & use)
    assert max(counts.values()) == 1


@pytest.mark.parametrize("use", FUNCTIONS, ids=str)
def test_help_states_the_true_defaults(use):
    defaults = defaults_of(use)
    for name, row in rows_of(use).items():
        default = defaults.get(name)
        if default is None and row.default:
            default = BEHIND_NONE.get(name)
        if row.default == "the body's" or name in ("cap", "tapers", "precision"):
            continue  # The body or the data choose these, and --window-for always has a value.
        if row.kind.get("is_flag"):
            assert not default, f"{row.flags} can only turn {name} on"
        elif default not in (None, (), inspect.Parameter.empty):
            option = row.for_click()
            assert option.type(row.default, option) == as_typed(default), row.flags
            assert row.kind.get("default", as_typed(default)) == as_typed(default), row.flags


FIELD, OTHER = np.random.default_rng(0).normal(0, 100, (2, 32, 32))
PLANE = {"topography": FIELD, "gravity": OTHER / 10, "spacing": 20e3, "gravity_kind": "bouguer"}
COEFFICIENTS = np.tril(np.stack([FIELD, OTHER])) / 100
SPHERE = {"topography": COEFFICIENTS, "gravity": COEFFICIENTS[::-1], "body": "mars", "gravity_kind": "bouguer"}
WORLD = {"shape": (16, 16), "spacing": 20e3, "gravity_kind": "bouguer"}
TRUTH = {"te": 2e4, "load_power_ratio": 1.0, "load_variance": 1.0, "load_smoothness": 2.0, "load_range": 2e4}
CALLS = {
    Use.LIKELIHOOD_FIT: (jf.compare_models, PLANE),
    Use.MAP: (jf.map, PLANE | {"window": 400e3}),
    Use.SPHERE_FIT: (jf.sphere.compare_models, SPHERE | {"center": (0, 0), "cap": 60}),
    Use.STUDY: (jf.study, WORLD | {"parameters": TRUTH}),
    Use.HEAT_FLOW: (jf.heat_flow, {"te": 5e4, "curvature": 1e-7}),
}
CHOICES = [
    pytest.param(use, name, id=f"{use.name}-{name}")
    for use in CALLS
    for name, row in rows_of(use).items()
    if isinstance(row.for_click().type, click.Choice) and name in defaults_of(use)
]


@pytest.mark.filterwarnings("ignore::jaxflex.InputWarning")
@pytest.mark.parametrize(("use", "name"), CHOICES)
def test_the_choices_are_those_that_the_library_lists_when_it_refuses_another(use, name):
    function, arguments = CALLS[use]
    with pytest.raises(jf.InputError, match="must be one of") as refusal:
        function(**arguments | {name: "?"})
    listed = {as_typed(word) for word in re.findall("'([^'?]+)'", str(refusal.value).partition("one of")[2])}
    if (use, name) == (Use.STUDY, "taper"):
        listed.remove("slepian")  # It needs gaps, and the command simulates none.
    assert set(rows_of(use)[name].for_click().type.choices) == listed


def test_the_parameters_that_are_typed_as_lengths_are_those_in_metres():
    shell = shell_model(jf.sphere.MARS, 3, ShellOptions(gravity_kind="bouguer", gravity_errors=np.ones(4)))
    units = flexure_model().units() | shell.units()
    assert {name for name, unit in units.items() if unit == "m"} == set(values.LENGTH_PARAMETERS)
