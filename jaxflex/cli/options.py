"""Groups of options for commands that fit grids. An option that is left out keeps the library's default."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import click

from jaxflex.cli import places, values

Decorator = Callable[[Any], Any]


class Constant(NamedTuple):
    """The option for one of the plate's constants."""

    kind: Any
    metavar: str
    help: str
    default: str
    """The library's, written out because help must not import it."""


PLATE_CONSTANTS = {
    "crust_density": Constant(float, "NUMBER", "In kg/m^3.", "2670"),
    "mantle_density": Constant(float, "NUMBER", "In kg/m^3.", "3270"),
    "moho_depth": Constant(values.length, "LENGTH", "Below sea level.", "35km"),
    "youngs_modulus": Constant(float, "NUMBER", "In Pa.", "1e11"),
    "poisson_ratio": Constant(float, "NUMBER", "No unit.", "0.25"),
    "surface_gravity": Constant(float, "NUMBER", "In m/s^2.", "9.81"),
}
KINDS = ("bouguer", "free-air", "observed", "moho-relief")
TAPERS = ("mirror", "cosine", "none")
TAPER_HELP = "How the window's edges are treated: reflected, faded out or cut. slepian reflects around gaps."
LOAD_MODELS = ("flexible", "matern")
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


def flag(name: str) -> str:
    """The option that stands for a keyword of the library."""
    return f"--{name.replace('_', '-')}"


def together(*options: Decorator) -> Decorator:
    """One decorator that adds these options, in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _length(name: str, text: str) -> Decorator:
    return click.option(name, type=values.length, metavar="LENGTH", help=text)


grid_arguments = together(
    click.argument("topography", required=False, type=click.Path(readable=False)),
    click.argument("gravity", required=False, type=click.Path(readable=False)),
    click.option("--earth", is_flag=True, help="Use the public 10 arc-minute grids, with --ocean, in place of files."),
)

gravity_options = together(
    click.option(
        "--gravity-kind",
        type=click.Choice(KINDS),
        help="What GRAVITY holds: an anomaly or all of gravity in mGal, or Moho relief in m. Required with files.",
    ),
    _length("--observation-height", "Height of the gravity above sea level.  [default: the file's, or else 0]"),
    click.option("--ocean", is_flag=True, help="Heights below zero lie under sea water."),
    click.option(
        "--equivalent-rock",
        is_flag=True,
        default=None,
        help="TOPOGRAPHY already counts water, ice and sediments as rock.",
    ),
)

simulated_gravity_options = together(
    click.option(
        "--gravity-kind", type=click.Choice([kind for kind in KINDS if kind != "observed"]), help="The second field."
    ),
    _length("--observation-height", "Height of the gravity above sea level.  [default: 0]"),
)

place_options = together(
    click.option("--center", type=places.center, metavar="X/Y", help="Centre of the window, as 115W/39N or 9km/4km."),
    click.option("--window", type=values.window, metavar="LENGTH", help="Its size: one length, or HEIGHT/WIDTH."),
    click.option("--region", type=places.region, metavar="W/E/S/N", help="The part to fit, by its edges."),
)


def _constants(gridded: tuple[str, ...], on_body: bool = False) -> Iterator[Decorator]:
    """An option for each of the plate's constants. Those in `gridded` may also name a file."""
    for name, (kind, metavar, text, default) in PLATE_CONSTANTS.items():
        if on_body and name not in ("youngs_modulus", "poisson_ratio"):
            default = "the body's"
        if name in gridded:
            kind = values.or_grid(kind)
            metavar += "|FILE"
        yield click.option(flag(name), type=kind, metavar=metavar, help=f"{text}  [default: {default}]")


plate_options = together(*_constants(()))

body_plate_options = together(*_constants((), on_body=True))

crust_options = together(
    *_constants(("moho_depth", "crust_density")),
    click.option(
        "--ice-thickness",
        type=values.or_grid(values.length),
        metavar="LENGTH|FILE",
        help="Of the ice that lies under TOPOGRAPHY.",
    ),
    click.option(
        "--sediment-thickness",
        type=values.or_grid(values.length),
        metavar="LENGTH|FILE",
        help="Of the sediments under any sea and ice.",
    ),
    click.option(
        "--sediment-density",
        type=values.or_grid(float),
        metavar="NUMBER|FILE",
        help="In kg/m^3. Required with --sediment-thickness.",
    ),
)

parameter_options = together(
    click.option(
        "--load-model",
        type=click.Choice(LOAD_MODELS),
        help="The flexible one allows for real loads.  [default: flexible, unless other options belong to the Matern]",
    ),
    click.option(
        "--mantle-support",
        type=click.Choice(["unknown", "none"]),
        help="Whether the mantle may hold up relief that has no root.  [default: unknown, unless Matern]",
    ),
    click.option(
        "--erosion",
        type=values.erosion,
        metavar="none|unknown|SHARE",
        help="Of the buried loads' topography, from 0 to 1. unknown sums over histories.  [default: none]",
    ),
    click.option(
        "--fix",
        multiple=True,
        callback=values.assignments,
        metavar="NAME=VALUE",
        help="Hold a parameter, as in load_correlation=0 or te=30km. May be repeated.",
    ),
    click.option(
        "--free",
        multiple=True,
        type=values.parameter_name,
        metavar="NAME",
        help="Also fit a parameter that is normally known, such as moho_depth. May be repeated.",
    ),
    click.option(
        "--bounds",
        multiple=True,
        callback=values.ranges,
        metavar="NAME=LOW/HIGH",
        help="The range to search, as in te=5km/150km. May be repeated.",
    ),
    click.option(
        "--prior",
        "priors",
        multiple=True,
        callback=values.priors,
        metavar="NAME=LOW,HIGH",
        help="The range that holds 95% of a prior, as in load_depth=10km,25km. NAME=none removes it. May be repeated.",
    ),
)

margins_option = click.option(
    "--margins",
    type=click.Choice(["exclude", "include"]),
    help="Whether to leave out the other kind of crust, with the slope to it.  [default: exclude, unless Matern]",
)

model_options = together(
    _length("--min-wavelength", "Shortest wavelength to fit."),
    _length("--max-wavelength", "Longest wavelength to fit."),
    click.option("--taper", type=click.Choice([*TAPERS, "slepian"]), help=TAPER_HELP),
    parameter_options,
)

error_options = together(
    click.option(
        "--likelihood",
        type=click.Choice(["whittle", "exact"]),
        help="whittle takes wavenumbers as independent. exact is slower, for up to 64 x 64 cells.  [default: whittle]",
    ),
    click.option(
        "--errors",
        type=click.Choice(["sandwich", "fisher", "bootstrap"]),
        help="sandwich allows for the window, fisher ignores it, and bootstrap simulates.  [default: sandwich]",
    ),
    click.option("--seed", type=values.SEED, metavar="N", help="Of the bootstrap.  [default: 0]"),
)

multitaper_options = together(
    click.option("--time-bandwidth", type=float, metavar="NUMBER", help="Of the multitaper method.  [default: 4]"),
    click.option("--tapers-per-axis", type=int, metavar="N", help="Its tapers.  [default: twice that, less 1]"),
)

comparison_options = together(
    click.option("--compare", is_flag=True, help="Fit every model that applies, and tabulate Te under each."),
    click.option(
        "--model",
        "models",
        multiple=True,
        type=click.Choice(MODELS),
        metavar="NAME",
        help=f"Compare only these: {', '.join(MODELS)}. May be repeated, and implies --compare.",
    ),
)

map_figure_options = together(
    click.option("--title", metavar="TEXT", help="Of the figure."),
    click.option("--color-range", type=values.color_range, metavar="LOW/HIGH", help="Of its Te, as in 5km/150km."),
)

details_option = click.option("--details", is_flag=True, help="Print every parameter and prior.")

output_options = together(
    details_option,
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table."),
    click.option(
        "--plot",
        type=values.PATH,
        metavar="FILE",
        help="Save a summary sheet: .png, .pdf, .svg, ... In a comparison, that of the first model that did not fail.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
)

file_options = together(
    click.option(
        "--coordinate-unit",
        metavar="UNIT",
        help="Unit of x and y (m, km, degree) in the files that state none. If all state one, it overrules them.",
    ),
    click.option("--nodata", type=float, metavar="NUMBER", help="A value that marks missing cells in either file."),
    click.option("--topography-unit", metavar="UNIT", help="m, km or ft.  [default: the file's, or else m]"),
    click.option("--gravity-unit", metavar="UNIT", help="mGal, m/s2, ...  [default: the file's, or else mGal]"),
    click.option("--topography-variable", metavar="NAME", help="Which grid, if TOPOGRAPHY holds several."),
    click.option("--gravity-variable", metavar="NAME", help="Which grid, if GRAVITY holds several."),
)
