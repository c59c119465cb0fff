"""`jaxflex demo`: simulate a plate and recover it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

import jaxflex as jf
from jaxflex.cli.cache import keep_compilations

if TYPE_CHECKING:
    from jaxflex.plot.recovery import Comparison

DEFAULT_OUTPUT = Path("jaxflex-demo.png")

# Simons & Olhede (2013), Figure 9.
SHAPE = (64, 64)
SPACING = 20e3
PLATE = {"crust_density": 2670.0, "mantle_density": 3300.0, "youngs_modulus": 1.4e11}
RIGIDITY = 7e22
LOADS = {
    "load_power_ratio": 0.4,
    "load_correlation": -0.75,
    "load_variance": 2.5e-3,
    "load_smoothness": 2.0,
    "load_range": 20e3,
}
FIXED = {"load_ratio_slope": 0.0}


@click.command(short_help="Simulate a plate, recover it, and draw the result.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help=f"The figure: .png, .pdf, .svg, ...  [default: {DEFAULT_OUTPUT}, numbered if that exists]",
)
@click.option("--overwrite", is_flag=True, help="Replace the figure if it exists.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N", help="Chooses the random loads.")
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

    title = f"Simons & Olhede (2013), Figure 9: {SHAPE[0]} x {SHAPE[1]} cells of {SPACING / 1e3:g} km, seed {seed}"
    click.echo(f"{title}\n")
    plate = jf.Plate(**PLATE)
    truth = {"te": jf.physics.elastic_thickness(RIGIDITY, plate), **LOADS}
    with double_precision():
        fields = jf.simulate(
            jax.random.key(seed), truth | FIXED, shape=SHAPE, spacing=SPACING, gravity_kind="moho-relief", plate=plate
        )
    result = jf.fit(
        fields.topography, fields.gravity, spacing=SPACING, gravity_kind="moho-relief", plate=plate, fix=FIXED
    )
    if result.status == jf.Status.FAILED:
        raise click.ClickException("the fit failed; try another --seed")

    rows = compare(result, truth)
    click.echo(_table(rows))
    save(recovery_figure(fields.topography, fields.moho, SPACING, rows, title=title), output, overwrite=overwrite)
    click.echo(f"\nSaved {output}")


def _table(rows: "list[Comparison]") -> str:
    lines = [f"{'parameter':<22}{'truth':>10}{'estimate':>11}   95% interval"]
    for row in rows:
        name = f"{row.name} ({row.unit})" if row.unit else row.name
        interval = f"above {row.low:.4g}" if math.isinf(row.high) else f"{row.low:.4g} to {row.high:.4g}"
        lines.append(f"{name:<22}{row.truth:>10.4g}{row.estimate:>11.4g}   {interval}")
    covered = sum(row.covered for row in rows)
    return "\n".join([*lines, f"\n{covered} of {len(rows)} intervals hold the truth; about 1 in 20 should miss it."])
