"""`jaxflex demo`: simulate a plate and recover it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

import jaxflex as jf
from jaxflex.cli import paper
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.options import Use
from jaxflex.cli.outputs import Outputs

if TYPE_CHECKING:
    from jaxflex.plot.recovery import Recovered

DEFAULT_OUTPUT = Path("jaxflex-demo.png")

EXPERIMENT = paper.FIGURES["9"]
SHAPE = EXPERIMENT.shape


@click.command(cls=Command, use=Use.DEMO, short_help="Simulate a plate, recover it, and draw the result.")
def demo(outputs: Outputs, seed: int) -> None:
    """Simulate the plate of Figure 9 in Simons & Olhede (2013), fit it, and compare the fit with the truth.

    It needs no files and no network.
    """
    import jax

    from jaxflex._arrays import double_precision
    from jaxflex.io.atomic import free_name
    from jaxflex.plot.recovery import compare, recovery_figure
    from jaxflex.plot.saving import check_figure_path

    path = outputs.plot or (DEFAULT_OUTPUT if outputs.overwrite else free_name(DEFAULT_OUTPUT))
    check_figure_path(path, overwrite=outputs.overwrite)
    keep_compilations()

    spacing = paper.SURVEY["spacing"]
    title = f"Simons & Olhede (2013), Figure 9: {SHAPE[0]} x {SHAPE[1]} cells of {spacing / 1e3:g} km, seed {seed}"
    click.echo(f"{title}\n")
    truth = EXPERIMENT.truth()
    survey = paper.SURVEY | {"plate": jf.Plate(**paper.PLATE)}
    with double_precision():
        fields = jf.simulate(jax.random.key(seed), truth, shape=SHAPE, **survey)
    result = jf.fit(fields.topography, fields.gravity, load_model="matern", fix=paper.PROPORTIONAL, **survey)
    if result.status == jf.Status.FAILED:
        raise click.ClickException("the fit failed; try another --seed")

    rows = compare(result, {name: value for name, value in truth.items() if name in result.free})
    click.echo(_table(rows))
    figure = recovery_figure(fields.topography, fields.moho, spacing, rows, title=title)
    jf.plot.save(figure, path, overwrite=outputs.overwrite)
    click.echo(f"\nSaved {path}")


def _table(rows: "list[Recovered]") -> str:
    lines = [f"{'parameter':<22}{'truth':>10}{'estimate':>11}   95% interval"]
    for row in rows:
        name = f"{row.name} ({row.unit})" if row.unit else row.name
        interval = f"above {row.low:.4g}" if math.isinf(row.high) else f"{row.low:.4g} to {row.high:.4g}"
        lines.append(f"{name:<22}{row.truth:>10.4g}{row.estimate:>11.4g}   {interval}")
    covered = sum(row.covered for row in rows)
    return "\n".join([*lines, f"\n{covered} of {len(rows)} intervals hold the truth; about 1 in 20 should miss it."])
