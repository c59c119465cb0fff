"""`jaxflex demo`: simulate a plate and recover it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxflex as jf
from jaxflex.cli import paper, values
from jaxflex.cli.cache import keep_compilations

if TYPE_CHECKING:
    from jaxflex.plot.recovery import Recovered

DEFAULT_OUTPUT = Path("jaxflex-demo.png")

EXPERIMENT = paper.FIGURES["9"]
SHAPE = EXPERIMENT.shape


@click.command(short_help="Simulate a plate, recover it, and draw the result.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help=f"The figure: .png, .pdf, .svg, ...  [default: {DEFAULT_OUTPUT}, numbered if that exists]",
)
@click.option("--overwrite", is_flag=True, help="Replace the figure if it exists.")
@click.option("--seed", type=values.SEED, default=0, metavar="N", help="Chooses the random loads.")
def demo(output: Path | None, overwrite: bool, seed: int) -> None:
    """Simulate the plate of Figure 9 in Simons & Olhede (2013), fit it, and compare the fit with the truth.

    It needs no files and no network.
    """
    import jax

    from jaxflex._arrays import double_precision
    from jaxflex.io.atomic import free_name
    from jaxflex.plot.recovery import compare, recovery_figure
    from jaxflex.plot.saving import check_figure_path, save

    if output is None:
        output = DEFAULT_OUTPUT if overwrite else free_name(DEFAULT_OUTPUT)
    check_figure_path(output, overwrite=overwrite)
    keep_compilations()

    grid = f"{SHAPE[0]} x {SHAPE[1]} cells of {paper.SPACING / 1e3:g} km"
    title = f"Simons & Olhede (2013), Figure 9: {grid}, seed {seed}"
    click.echo(f"{title}\n")
    plate = jf.Plate(**paper.PLATE)
    truth = {"te": jf.physics.elastic_thickness(EXPERIMENT.rigidity, plate), **EXPERIMENT.loads}
    survey: dict[str, Any] = {"spacing": paper.SPACING, "gravity_kind": paper.GRAVITY_KIND, "plate": plate}
    with double_precision():
        fields = jf.simulate(jax.random.key(seed), truth | paper.PROPORTIONAL, shape=SHAPE, **survey)
    result = jf.fit(fields.topography, fields.gravity, load_model="matern", fix=paper.PROPORTIONAL, **survey)
    if result.status == jf.Status.FAILED:
        raise click.ClickException("the fit failed; try another --seed")

    rows = compare(result, truth)
    click.echo(_table(rows))
    figure = recovery_figure(fields.topography, fields.moho, paper.SPACING, rows, title=title)
    save(figure, output, overwrite=overwrite)
    click.echo(f"\nSaved {output}")


def _table(rows: "list[Recovered]") -> str:
    lines = [f"{'parameter':<22}{'truth':>10}{'estimate':>11}   95% interval"]
    for row in rows:
        name = f"{row.name} ({row.unit})" if row.unit else row.name
        interval = f"above {row.low:.4g}" if math.isinf(row.high) else f"{row.low:.4g} to {row.high:.4g}"
        lines.append(f"{name:<22}{row.truth:>10.4g}{row.estimate:>11.4g}   {interval}")
    covered = sum(row.covered for row in rows)
    return "\n".join([*lines, f"\n{covered} of {len(rows)} intervals hold the truth; about 1 in 20 should miss it."])
