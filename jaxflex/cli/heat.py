"""`jaxflex heat-flow`: the heat flow of a Te, a saved result or a saved map."""

from typing import Any

import click
from click.core import ParameterSource

import jaxflex as jf
from jaxflex.cli import values
from jaxflex.cli.command import Command
from jaxflex.cli.inputs import take_constants
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs


@click.command("heat-flow", cls=Command, use=Use.HEAT_FLOW, short_help="Convert Te to heat flow.")
@click.argument("te", metavar="TE|FILE", type=values.or_grid(values.length))
def heat_flow(outputs: Outputs, te: float | str, welded: bool = False, **keywords: Any) -> None:
    """The heat flow that gives a TE, such as 60km, or that of a saved result or map, with its error.

    \b
    Example:
      jaxflex heat-flow 100km --body mars --curvature 1e-7
    """
    from jaxflex.results.claim import HeatFlowMap
    from jaxflex.run.heat import with_errors
    from jaxflex.run.rheology import RheologyOptions

    source = jf.load(te) if isinstance(te, str) else te
    is_map = hasattr(source, "data_vars")
    if not (is_map or isinstance(source, float | jf.Result)):
        raise click.UsageError(f"{te} holds neither the result of one likelihood fit nor a map")
    if outputs.output is not None and not is_map:
        raise click.UsageError("--output is only for a map")
    if is_map and outputs.output is None and not outputs.as_json:
        raise click.UsageError("a map needs --output or --json")
    outputs.check(is_map=is_map)
    for name in ("crust", "mantle"):
        law = keywords.pop(name).replace("-", " ")
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            keywords[name] = law
    constants = take_constants(keywords)
    found = with_errors(source, RheologyOptions(decoupling=not welded, **keywords), constants)
    outputs.save(found, is_map=not outputs.as_json)
    outputs.show(HeatFlowMap(found, has_layers=outputs.output is None) if is_map else found)
    if outputs.plot is not None:
        outputs.save_figure(jf.plot.map(found, "heat_flow") if is_map else jf.plot.strength(found), outputs.plot)
