"""The one table of options, from which every command takes its flags, its help and its keywords.

An option reaches the library as the keyword of the same name, and one that is left out keeps the library's default.
So a new keyword needs only a row here. The defaults and the choices are written out, because help must not wait for
JAX to be imported. `tests/test_cli_options.py` compares them with the library's.
"""

import enum
import shlex
from typing import Any, NamedTuple

import click

from jaxflex.cli import config, places, values
from jaxflex.cli.values import Kind, choice, or_file, parsed, repeated, required


class Use(enum.Flag):
    """What an option can be passed to: a command, or one part of a command."""

    LIKELIHOOD_FIT = enum.auto()
    MULTITAPER_FIT = enum.auto()
    ANISOTROPY = enum.auto()
    MAP = enum.auto()
    SPHERE_FIT = enum.auto()
    SPHERE_MAP = enum.auto()
    STUDY = enum.auto()
    STUDY_MODEL = enum.auto()
    """The options inside one `--model` of a study."""
    CLAIM = enum.auto()
    CLAIM_MEAN = enum.auto()
    CLAIM_RATIO = enum.auto()
    CLAIM_TABLE = enum.auto()
    CLAIM_AGAINST = enum.auto()
    HEAT_FLOW = enum.auto()
    DEMO = enum.auto()


class Option(NamedTuple):
    """One row of the table. A flag has several rows where commands mean different things by it."""

    flags: str
    uses: Use
    kind: Kind
    help: str
    default: str = ""
    """The library's default as it would be typed, or in words where the library chooses it from the data."""
    keyword: str = ""
    """Needed only where it differs from the flag."""

    def for_click(self) -> click.Option:
        text = f"{self.help}  [default: {self.default}]" if self.default else self.help
        return click.Option([*self.flags.split(), *self.keyword.split()], help=text, **self.kind)


def click_options(use: Use) -> list[click.Parameter]:
    """All the options of a command."""
    return [row.for_click() for rows in TABLE.values() for row in rows if row.uses & use]


def _model_settings(name: str, line: str) -> dict[str, Any]:
    """The options of one `--model` of a study, which are parsed as a command line of their own."""
    parser = click.Command(None, params=click_options(Use.STUDY_MODEL), add_help_option=False)
    try:
        return parser.make_context(name, shlex.split(line)).params
    except (click.UsageError, ValueError) as error:
        raise click.BadParameter(f"in {name}: {error}") from error


FIT = Use.LIKELIHOOD_FIT | Use.MULTITAPER_FIT
ONE_WINDOW = FIT | Use.ANISOTROPY
PLANE = ONE_WINDOW | Use.MAP
SPHERE = Use.SPHERE_FIT | Use.SPHERE_MAP
MAPS = Use.MAP | Use.SPHERE_MAP
SIMULATED = Use.STUDY | Use.STUDY_MODEL
PLANE_LIKELIHOOD = Use.LIKELIHOOD_FIT | Use.ANISOTROPY | Use.MAP
LIKELIHOOD = PLANE_LIKELIHOOD | SPHERE
MULTITAPER = Use.MULTITAPER_FIT | Use.MAP
COMPARISON = Use.LIKELIHOOD_FIT | Use.SPHERE_FIT
ON_A_BODY = SPHERE | Use.HEAT_FLOW
LONG_RUNS = MAPS | Use.STUDY
POLYGONS = Use.CLAIM_MEAN | Use.CLAIM_RATIO | Use.CLAIM_TABLE | Use.CLAIM_AGAINST
CLAIMS = Use.CLAIM | POLYGONS
ALL = ~Use.STUDY_MODEL

SWITCH: Kind = {"is_flag": True, "default": None}
NAME = parsed(str, "NAME")
UNIT = parsed(str, "UNIT")
INTEGER = parsed(int, "N")
COUNT = parsed(click.IntRange(1), "N")
SEED = parsed(click.IntRange(0, 2**32 - 1), "N")
NUMBER = parsed(float, "NUMBER")
NUMBER_OR_RANGE = parsed(values.number_or_range, "NUMBER|LOW/HIGH")
LENGTH = parsed(values.length, "LENGTH")
SIDES = parsed(values.window, "LENGTH")
ANGLE = parsed(values.angle, "DEGREES")
REGION = parsed(places.region, "W/E/S/N")
FILE = parsed(values.PATH, "FILE")

GRAVITY_KINDS = ("bouguer", "free-air", "observed", "moho-relief")
LOAD_MODELS = choice("flexible", "matern")
MAP_METHODS = choice("likelihood", "field", "multitaper", "wavelet-coherence", "wavelet-admittance", "wavelet-joint")
ROCKS = choice("wet-diabase", "dry-diabase", "wet-olivine", "dry-olivine")
MODELS = (
    "default",
    "matern",
    "uncorrelated",
    "proportional",
    "load-depth",
    "gravity-noise",
    "unexpressed",
    "moho-depth",
    "crust-density",
    "load-density",
)

# The formatter would give each field a line of its own. Here a row has one line, or two if its help is long.
# fmt: off
TABLE: dict[str, list[Option]] = {
    "The data": [
        Option("--earth", PLANE, SWITCH, "Use the public 10 arc-minute grids, with --ocean, in place of files."),
        Option("--body", SPHERE, required(NAME), "mars, venus, moon, mercury, earth, or your own."),
        Option("--body", Use.HEAT_FLOW, NAME, "Take the defaults of mars, venus, ...", "the file's, or the Earth's"),
        Option("--radius", SPHERE, LENGTH, "Mean radius of another body."),
        Option("--gm", SPHERE, NUMBER, "Its GM, in m^3/s^2."),
        Option("--gravity-kind", PLANE, choice(*GRAVITY_KINDS),
               "What GRAVITY holds: an anomaly or all of gravity in mGal, or Moho relief in m. Required with files."),
        Option("--gravity-kind", SPHERE, choice(*GRAVITY_KINDS), "What GRAVITY holds.", "observed"),
        Option("--gravity-kind", Use.STUDY, choice("bouguer", "free-air", "moho-relief"),
               "What is simulated beside the topography."),
        Option("--observation-height", PLANE, LENGTH, "Of the gravity, above sea level.", "the file's, or else 0"),
        Option("--observation-height", SIMULATED, LENGTH, "Of the gravity, above sea level.", "0"),
        Option("--ocean", PLANE, SWITCH, "Heights below zero lie under sea water."),
        Option("--equivalent-rock", PLANE, SWITCH, "TOPOGRAPHY already counts water, ice and sediments as rock."),
        Option("--second-field", SPHERE, choice("bouguer", "moho-relief"),
               "What is fitted beside the topography.", "bouguer"),
        Option("--lmax", SPHERE, INTEGER, "Highest degree.", "as far as gravity is resolved, up to 100"),
    ],
    "The simulated world": [
        Option("--figure", Use.STUDY, choice("6", "7", "8", "9"), "Start from this figure of the paper."),
        Option("--true", Use.STUDY, values.named(values.true_values, "NAME=V1,V2"), "True values. May be repeated."),
        Option("--shape", Use.STUDY, repeated(parsed(values.shape, "ROWSxCOLUMNS")), "As in 64x64. May be repeated."),
        Option("--spacing", Use.STUDY, SIDES, "Of the cells: one length, or DY/DX."),
        Option("--window-for", Use.STUDY, parsed(values.share, "PERCENT"),
               "Find the window that gives Te within this.", keyword="precision"),
        Option("--draws", Use.STUDY, COUNT, "For each combination, or 400 by default with --window-for.", "1000"),
        Option("--seed", Use.STUDY, SEED, "Chooses the draws.", "0"),
        Option("--seed", Use.DEMO, SEED | {"default": 0}, "Chooses the random loads.", "0"),
    ],
    "Where": [
        Option("--center", ONE_WINDOW, parsed(places.center, "X/Y"), "Centre of the window, as 115W/39N or 9km/4km."),
        Option("--center", Use.SPHERE_FIT, required(parsed(places.center, "LON/LAT")), "Of the cap, in degrees."),
        Option("--window", ONE_WINDOW, SIDES, "Its size: one length, or HEIGHT/WIDTH."),
        Option("--window", Use.MAP, SIDES, "One length, or HEIGHT/WIDTH.", "1280km"),
        Option("--cap", SPHERE, ANGLE, "Angular radius of the window.", "1800 / lmax"),
        Option("--tapers", SPHERE, INTEGER, "How many.", "1, 3 or 6, to suit the cap"),
        Option("--step", Use.MAP, parsed(values.step, "LENGTH"),
               "Between centres, as 160km or 2deg.", "an eighth of the window"),
        Option("--step", Use.SPHERE_MAP, ANGLE, "Between centres.", "4"),
        Option("--region", ONE_WINDOW, REGION, "The part to fit, by its edges."),
        Option("--region", MAPS, REGION, "Where the centres lie.", "everywhere"),
        Option("--region", Use.CLAIM_AGAINST, parsed(str, "REGION"), "The part of the map to use."),
        Option("--where", POLYGONS, repeated(parsed(str, "NAME=VALUE")),
               "Use only the polygons with this attribute, as in type=craton. May be repeated."),
        Option("--first-where", Use.CLAIM_RATIO, repeated(parsed(str, "NAME=VALUE")), "Likewise, for FIRST alone."),
        Option("--second-where", Use.CLAIM_RATIO, repeated(parsed(str, "NAME=VALUE")), "Likewise, for SECOND alone."),
        Option("--by", Use.CLAIM_TABLE, NAME, "The attribute that names the rows.", "name, or the only one"),
        Option("--layer", POLYGONS, NAME, "Which one, if a GeoPackage or a zip archive holds several."),
        Option("--crs", POLYGONS, parsed(str, "CRS"),
               "Of the polygons, as EPSG:3577, or map for the map's own coordinates.", "the file's, or else degrees"),
        Option("--land-only", Use.MAP, SWITCH, "Pass over centres below sea level."),
    ],
    "The crust and its cover": [
        Option("--crust", PLANE, parsed(str, "crust1|FILE"),
               "Sediments, ice and Moho, from CRUST1.0 or a file. The option for one of them overrides that part."),
        Option("--crust-density", PLANE, or_file(NUMBER), "In kg/m^3.", "2670"),
        Option("--crust-density", SIMULATED, NUMBER, "In kg/m^3.", "2670"),
        Option("--crust-density", ON_A_BODY, NUMBER, "In kg/m^3.", "the body's"),
        Option("--mantle-density", PLANE | SIMULATED, NUMBER, "In kg/m^3.", "3270"),
        Option("--mantle-density", ON_A_BODY, NUMBER, "In kg/m^3.", "the body's"),
        Option("--moho-depth", PLANE, or_file(LENGTH), "Below sea level.", "35km"),
        Option("--moho-depth", SIMULATED, LENGTH, "Below sea level.", "35km"),
        Option("--moho-depth", ON_A_BODY, LENGTH, "Below sea level.", "the body's"),
        Option("--youngs-modulus", PLANE | SIMULATED | ON_A_BODY, NUMBER, "In Pa.", "1e11"),
        Option("--poisson-ratio", PLANE | SIMULATED | ON_A_BODY, NUMBER, "No unit.", "0.25"),
        Option("--surface-gravity", PLANE | SIMULATED, NUMBER, "In m/s^2.", "9.81"),
        Option("--surface-gravity", ON_A_BODY, NUMBER, "In m/s^2.", "the body's"),
        Option("--ice-thickness", PLANE, or_file(LENGTH), "Of the ice that lies under TOPOGRAPHY."),
        Option("--sediment-thickness", PLANE, or_file(LENGTH), "Of the sediments under any sea and ice."),
        Option("--sediment-density", PLANE, or_file(NUMBER), "In kg/m^3. Required with --sediment-thickness."),
        Option("--exact-sediments", PLANE, SWITCH, "Do not integrate over the errors of a map of sediments."),
    ],
    "Bending and rheology": [
        Option("--curvature", Use.HEAT_FLOW, NUMBER_OR_RANGE,
               "In 1/m. Positive puts the top in tension.", "the fitted one"),
        Option("--surface-temperature", Use.HEAT_FLOW, NUMBER_OR_RANGE, "In K.", "the body's"),
        Option("--strain-rate", Use.HEAT_FLOW, NUMBER_OR_RANGE, "In 1/s.", "1e-16"),
        Option("--crust", Use.HEAT_FLOW, ROCKS | {"default": "wet-diabase"}, "Its flow law.", "the body's"),
        Option("--mantle", Use.HEAT_FLOW, ROCKS | {"default": "wet-olivine"}, "Its flow law.", "the body's"),
        Option("--crust-conductivity", Use.HEAT_FLOW, NUMBER, "In W/m/K.", "the body's"),
        Option("--mantle-conductivity", Use.HEAT_FLOW, NUMBER, "In W/m/K.", "the body's"),
        Option("--least-stress", Use.HEAT_FLOW, NUMBER, "In Pa. Rock that creeps under less has no strength.", "50e6"),
        Option("--heat-production", Use.HEAT_FLOW, NUMBER, "In the crust, W/m^3.", "0"),
        Option("--welded", Use.HEAT_FLOW, SWITCH, "Never let the crust decouple from the mantle."),
    ],
    "The model": [
        Option("--method", FIT, choice("likelihood", "multitaper"), "How Te is estimated.", "likelihood"),
        Option("--method", Use.MAP, MAP_METHODS, "How Te is estimated.", "likelihood"),
        Option("--load-model", LIKELIHOOD, LOAD_MODELS,
               "The flexible one allows for real loads.", "flexible, unless other options belong to the Matern"),
        Option("--load-model", SIMULATED, LOAD_MODELS,
               "The one that is fitted. The loads that are drawn are Matern.", "matern"),
        Option("--mantle-support", LIKELIHOOD | SIMULATED, choice("unknown", "none"),
               "Whether the mantle may hold up relief that has no root.", "unknown, unless Matern"),
        Option("--erosion", LIKELIHOOD | SIMULATED, parsed(values.erosion, "none|unknown|SHARE"),
               "Of the buried loads' topography, from 0 to 1. unknown sums over histories.", "none"),
        Option("--margins", PLANE_LIKELIHOOD, choice("exclude", "include"),
               "Whether to leave out the other kind of crust, with the slope to it.", "exclude, unless Matern"),
        Option("--fix", LIKELIHOOD, values.named(values.parameter_value, "NAME=VALUE"),
               "Hold a parameter, as in load_correlation=0 or te=30km. May be repeated."),
        Option("--fix", SIMULATED, values.named(values.value_or_truth, "NAME=VALUE"),
               "Hold a parameter, as in te=30km or load_range=truth. May be repeated."),
        Option("--free", LIKELIHOOD | SIMULATED, repeated(parsed(values.parameter_name, "NAME")),
               "Also fit a parameter that is normally known, such as moho_depth. May be repeated."),
        Option("--bounds", PLANE | SPHERE | SIMULATED, values.named(values.bounds, "NAME=LOW/HIGH"),
               "The range to search, as in te=5km/150km. May be repeated."),
        Option("--prior", LIKELIHOOD | SIMULATED, values.named(values.prior, "NAME=LOW,HIGH"),
               "The range that holds 95% of a prior, as in load_depth=10km,25km. NAME=none removes it. "
               "In a fit or a map of grids, the ends for te may be files. May be repeated.", keyword="priors"),
        Option("--min-wavelength", PLANE | SIMULATED, LENGTH, "Shortest wavelength to fit."),
        Option("--max-wavelength", PLANE | SIMULATED, LENGTH, "Longest wavelength to fit."),
        Option("--min-degree", SPHERE, INTEGER, "Lowest localised degree.", "the bandwidth"),
        Option("--max-degree", SPHERE, INTEGER, "Highest.", "lmax less the bandwidth"),
        Option("--compare", COMPARISON, SWITCH, "Fit every model that applies, and tabulate Te under each."),
        Option("--model", COMPARISON, repeated(parsed(click.Choice(MODELS), "NAME")),
               f"Compare only these: {', '.join(MODELS)}. May be repeated, and implies --compare.", keyword="models"),
        Option("--model", Use.STUDY, values.named(_model_settings, "'NAME: OPTIONS'", sign=":"),
               "A fitted model, as in 'boxcar: --taper none'. Its options leave the truth alone. May be repeated.",
               keyword="models"),
    ],
    "Settings of a method": [
        Option("--taper", FIT | Use.MAP, choice("mirror", "cosine", "none", "slepian"),
               "How the window's edges are treated: reflected, faded out or cut. slepian reflects around gaps."),
        Option("--taper", SIMULATED, choice("mirror", "cosine", "none"),
               "How the window's edges are treated: reflected, faded out or cut."),
        Option("--likelihood", Use.LIKELIHOOD_FIT | SIMULATED, choice("whittle", "exact"),
               "whittle takes wavenumbers as independent. exact is slower, for up to 64 x 64 cells.", "whittle"),
        Option("--errors", Use.LIKELIHOOD_FIT | SIMULATED, choice("sandwich", "fisher", "bootstrap"),
               "sandwich allows for the window, fisher ignores it, and bootstrap simulates.", "sandwich"),
        Option("--seed", Use.LIKELIHOOD_FIT, SEED, "Of the bootstrap.", "0"),
        Option("--scan", SIMULATED, choice("auto", "full"),
               "Search all of Te's range only where a fit is ambiguous, or always.", "auto"),
        Option("--sides", Use.MAP, SWITCH, "Also refit each window without each of its sides."),
        Option("--anisotropy", Use.MAP, SWITCH, "Test each window for a weak direction."),
        Option("--anisotropy", Use.STUDY, parsed(click.BOOL, "yes|no"),
               "Whether to test each draw for a weak direction.", "yes, if --true gives a ratio or a grain"),
        Option("--tile", Use.MAP, LENGTH, "The side of the field's tiles.", "10.7 times the shortest wavelength"),
        Option("--overlap", Use.MAP, parsed(float, "SHARE"), "Of the field's tiles.", "0.4"),
        Option("--correlation-length", Use.MAP, LENGTH, "Of log Te in the field.", "fitted to the data"),
        Option("--variation", Use.MAP, NUMBER, "Standard deviation of log Te in the field.", "fitted to the data"),
        Option("--covariate", Use.MAP, values.named(values.word, "NAME=FILE"),
               "A grid in which the field's prior mean of log Te is linear. May be repeated.", keyword="covariates"),
        Option("--draws", Use.MAP, INTEGER, "Joint draws of the field to keep, for `jaxflex claim`."),
        Option("--seed", Use.MAP, SEED, "Of those draws.", "0"),
        Option("--time-bandwidth", MULTITAPER, NUMBER, "Of the multitaper method.", "4"),
        Option("--tapers-per-axis", MULTITAPER, INTEGER, "Its tapers.", "twice that, less 1"),
        Option("--load-depth", Use.MAP, LENGTH, "For the wavelet methods.", "the Moho"),
        Option("--filter-degree", SPHERE, parsed(float, "N"), "Where the Moho's filter is 1/2.", "70"),
        Option("--minimum-thickness", SPHERE, LENGTH, "Of the crust, which sets the depth of the inverted Moho."),
        Option("--load", SPHERE, choice("chordal", "legendre"), "The Matern spectrum.", "chordal"),
        Option("--bins", Use.CLAIM_AGAINST, INTEGER | {"default": 8}, "Each holds the same area.", "8"),
        Option("--classes", Use.CLAIM_AGAINST, parsed(click.BOOL, "yes|no"),
               "Whether GRID holds classes, each of which is a bin.", "yes, if it has few distinct values"),
        Option("--variable", Use.CLAIM_AGAINST, NAME, "Which grid, if GRID holds several."),
        Option("--coordinate-unit", Use.CLAIM_AGAINST, UNIT, "Unit of x and y in GRID: m, km or degree."),
        Option("--nodata", Use.CLAIM_AGAINST, NUMBER, "A value that marks missing cells in GRID."),
    ],
    "Reading files": [
        Option("--coordinate-unit", PLANE, UNIT,
               "Unit of x and y (m, km, degree) in the files that state none. If all state one, it overrules them."),
        Option("--nodata", PLANE, NUMBER, "A value that marks missing cells in either file."),
        Option("--topography-unit", PLANE, UNIT, "m, km or ft.", "the file's, or else m"),
        Option("--topography-unit", SPHERE, UNIT, "Of a table of shape.", "m"),
        Option("--gravity-unit", PLANE, UNIT, "mGal, m/s2, ...", "the file's, or else mGal"),
        Option("--topography-variable", PLANE, NAME, "Which grid, if TOPOGRAPHY holds several."),
        Option("--gravity-variable", PLANE, NAME, "Which grid, if GRAVITY holds several."),
        Option("--variable", PLANE, values.named(values.word, "GRID=NAME"),
               "Which grid of a file, as in ice-thickness=thickness. GRID is an option that names a file, topography, "
               "gravity, a covariate's name, or te, te-low or te-high for the prior. May be repeated."),
        Option("--unit", PLANE, values.named(values.word, "GRID=UNIT"),
               "Of its values, as in moho-depth=km or sediment-density=g/cm3. May be repeated."),
        Option("--positive", PLANE, values.named(values.direction, "GRID=up|down"),
               "Whether they are heights or depths: moho-depth=up for a Moho at -35 km. May be repeated."),
    ],
    "Running": [
        Option("--config", PLANE | SPHERE | Use.STUDY, config.SETTINGS_FILE,
               'Take options from this file, as in window = "1280km". The command line overrules it.'),
        Option("--checkpoint", LONG_RUNS, parsed(values.PATH, "FOLDER"), "Keep finished work here, and resume."),
        Option("--chunk-size", Use.STUDY, COUNT, "Draws in memory at a time."),
        Option("--devices", LONG_RUNS, parsed(click.IntRange(1, 1024), "N"), "CPU devices in each process."),
        Option("--distributed", LONG_RUNS, SWITCH, "Join the other processes of a cluster job."),
    ],
    "Output": [
        Option("-o --output", ONE_WINDOW | Use.SPHERE_FIT, FILE, "Save the result as .nc, for jaxflex.load."),
        Option("-o --output", MAPS, required(FILE), "Save the map: .nc, .tif or .csv."),
        Option("-o --output", Use.CLAIM_TABLE, FILE, "Save the table as .csv, in SI units."),
        Option("-o --output", Use.STUDY, FILE, "Save every draw as .nc."),
        Option("-o --output", Use.HEAT_FLOW, FILE, "For the heat flow of a map: .nc, .tif or .csv."),
        Option("-o --output", Use.DEMO, FILE,
               "The figure: .png, .pdf, .svg, ...", "jaxflex-demo.png, numbered if that exists", keyword="plot"),
        Option("--plot", FIT | Use.SPHERE_FIT, FILE,
               "Save a figure: .png, .pdf, .svg, ... In a comparison, that of the first model that did not fail."),
        Option("--plot", Use.ANISOTROPY | MAPS | CLAIMS | Use.HEAT_FLOW, FILE, "Save a figure: .png, .pdf, .svg, ..."),
        Option("--plot", Use.STUDY, FILE, "Save figures: a.png gives a-recovery.png and two more."),
        Option("--title", MAPS, parsed(str, "TEXT"), "Of the figure."),
        Option("--color-range", MAPS, parsed(values.color_range, "LOW/HIGH"), "Of its Te, as in 5km/150km."),
        Option("--details", FIT | Use.SPHERE_FIT, SWITCH, "Print every parameter and prior."),
        Option("--json", ONE_WINDOW | Use.SPHERE_FIT | Use.STUDY | CLAIMS | Use.HEAT_FLOW, SWITCH,
               "Print one JSON object, in SI units, instead of the text.", keyword="as_json"),
        Option("--overwrite", ALL, SWITCH, "Replace files that exist."),
    ],
}
"""The options under each heading of the help."""
# fmt: on
