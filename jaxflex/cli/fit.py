"""`jaxflex fit`, `jaxflex anisotropy` and `jaxflex sphere fit`: the commands that look at one window."""

from collections.abc import Callable
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.inputs import Inputs, body_inputs, read_inputs
from jaxflex.cli.options import FIT, Use, click_options
from jaxflex.cli.outputs import Outputs

METHODS = {"likelihood": Use.LIKELIHOOD_FIT, "multitaper": Use.MULTITAPER_FIT}


@click.command(cls=Command, use=FIT, short_help="Estimate elastic thickness from two grids.")
@click.argument("topography", required=False)
@click.argument("gravity", required=False)
def fit(outputs: Outputs, method: str = "likelihood", **settings: Any) -> None:
    """Estimate elastic thickness from grids of TOPOGRAPHY and GRAVITY, or from the global ones with --earth.

    The whole grid is fitted unless --center and --window, or --region, choose a part. A LENGTH carries its
    unit, as in 35km or 500m. A position is in degrees (115W/39N), in lengths (-1739km/4514km), or in plain
    numbers in the coordinates of the topography file.

    \b
    Example:
      jaxflex fit topo.nc bouguer.nc --gravity-kind bouguer --center 115W/39N --window 1280km
    """
    outputs.check()
    inputs = read_inputs(_of_method(method, settings))
    if method == "multitaper":
        _fit_and_report(jf.multitaper, inputs, outputs, lambda result, title: jf.plot.multitaper_fit(result))
    else:
        _fit_and_report(jf, inputs, outputs, lambda result, title: jf.plot.summary(result, title=title))


@click.command(cls=Command, use=Use.ANISOTROPY, short_help="Test whether the plate has a weak direction.")
@click.argument("topography", required=False)
@click.argument("gravity", required=False)
def anisotropy(outputs: Outputs, **settings: Any) -> None:
    """Test whether the plate is weaker in one direction, allowing for the grain of its loads.

    TOPOGRAPHY, GRAVITY and the window are given as for `jaxflex fit`.

    \b
    Example:
      jaxflex anisotropy --earth --center=133/-24 --window 1600km --plot anisotropy.png
    """
    outputs.check()
    inputs = read_inputs(settings)
    keep_compilations()
    result = jf.anisotropy(*inputs.grids, **inputs.keywords)
    _report(result, {inputs.title: result}, outputs, lambda result, title: jf.plot.anisotropy(result))


@click.command("fit", cls=Command, use=Use.SPHERE_FIT)
@click.argument("topography", metavar="SHAPE")
@click.argument("gravity")
def sphere_fit(outputs: Outputs, **settings: Any) -> None:
    """Estimate elastic thickness in one spherical cap. --plot draws its spectra."""
    outputs.check()
    _fit_and_report(jf.sphere, body_inputs(settings), outputs, lambda result, title: jf.plot.spectra(result))


def _of_method(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that one method takes. Those of the other are refused, because they would be ignored."""
    own = {option.name for option in click_options(METHODS[method])}
    kept = dict(settings)
    for other, use in METHODS.items():
        for option in click_options(use):
            if option.name not in own and kept.pop(str(option.name), None):
                raise click.UsageError(f"{option.opts[-1]} belongs to --method {other}")
    return kept


def _fit_and_report(module: Any, inputs: Inputs, outputs: Outputs, draw: Callable[[Any, str], Any]) -> None:
    """Call the `fit` or the `compare_models` of a module. `draw` makes the figure of a result under a title."""
    keywords = dict(inputs.keywords)
    models = keywords.pop("models", ())
    keep_compilations()
    if keywords.pop("compare", False) or models:
        outcome = module.compare_models(*inputs.grids, models=models or None, **keywords)
        results = {f"{inputs.title}: {name} model": result for name, result in outcome.items()}
    else:
        outcome = module.fit(*inputs.grids, **keywords)
        results = {inputs.title: outcome}
    _report(outcome, results, outputs, draw)


def _report(outcome: Any, results: dict[str, Any], outputs: Outputs, draw: Callable[[Any, str], Any]) -> None:
    """Print and save an outcome, and draw the first of its results, by title, that did not fail."""
    outputs.show(outcome)
    outputs.save(outcome)

    title = next((title for title, result in results.items() if result.status != jf.Status.FAILED), None)
    if title is None:
        unsaved = "" if outputs.plot is None else ", and no figure was saved"
        raise click.ClickException(f"the fit failed, so its numbers are not estimates{unsaved}")
    if outputs.plot is not None:
        outputs.save_figure(draw(results[title], title), outputs.plot)
