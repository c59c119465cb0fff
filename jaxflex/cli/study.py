"""`jaxflex study`: simulate and recover many times."""

import importlib.util
import math
import os
from pathlib import Path
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli import paper, study_report, study_request, values
from jaxflex.cli.cache import keep_compilations
from jaxflex.cli.command import Command
from jaxflex.cli.messages import resumable
from jaxflex.cli.outputs import check_destinations, save
from jaxflex.cli.values import PATH, SEED

BYTES_PER_FIT = 160
"""At least: an estimate, its error and its interval in double precision, for each of five parameters."""


@click.command(cls=Command, short_help="Simulate and recover many times: bias, spread and coverage.")
@click.option("--figure", type=click.Choice(list(paper.FIGURES)), help="Start from this figure of the paper.")
@click.option(
    "--true", multiple=True, callback=values.true_values, metavar="NAME=V1,V2", help="True values. May be repeated."
)
@click.option("--shape", multiple=True, type=values.shape, metavar="ROWSxCOLUMNS", help="As in 64x64. May be repeated.")
@click.option("--spacing", type=values.window, metavar="LENGTH", help="Of the cells: one length, or DY/DX.")
@click.option("--gravity-kind", type=click.Choice(["bouguer", "free-air", "moho-relief"]), help="The second field.")
@click.option(
    "--model",
    "models",
    multiple=True,
    callback=study_request.fitted_models,
    metavar="'NAME: OPTIONS'",
    help="A fitted model, as in 'boxcar: --taper none'. Its options leave the truth alone. May be repeated.",
)
@click.option("--window-for", type=values.share, metavar="PERCENT", help="Find the window that gives Te within this.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="[default: 1000, or 400 with --window-for]")
@click.option("--seed", type=SEED, metavar="N", help="Chooses the draws.  [default: 0]")
@click.option("--chunk-size", type=click.IntRange(1), metavar="N", help="Draws in memory at a time.")
@click.option("--checkpoint", type=PATH, metavar="FOLDER", help="Keep finished chunks here, and resume from them.")
@click.option("--devices", type=click.IntRange(1, 1024), metavar="N", help="CPU devices in each process.")
@click.option("--distributed", is_flag=True, help="Join the other processes of a cluster job.")
@click.option("-o", "--output", type=PATH, metavar="FILE.nc", help="Save every draw as netCDF.")
@click.option("--plot", type=PATH, metavar="FILE", help="Save figures: a.png gives a-recovery.png and two more.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in SI units, instead of the table.")
def study(output: Path | None, plot: Path | None, overwrite: bool, as_json: bool, **settings: Any) -> None:
    """Simulate and recover, for every combination of true values, shape and fitted model.

    Without --true it starts from Figure 9 of Simons & Olhede (2013). With --true and no --figure, give every
    parameter, --shape, --spacing and --gravity-kind. A LENGTH carries its unit, as in 35km.

    \b
    Examples:
      jaxflex study --figure 8 --true te=10km,20km --shape 32x32 --shape 64x64 -o study.nc
      jaxflex study --figure 9 --true te=40km --window-for 20%
    """
    from jaxflex.run.devices import leading
    from jaxflex.run.study import DRAWS, MOST_FITS

    _start_devices(settings.pop("devices"), settings.pop("distributed"))
    precision = settings.pop("window_for")
    truth, keywords = study_request.arguments(settings, window_search=precision is not None)
    combinations = _count_combinations(truth, keywords)
    figures = [] if plot is None else study_report.figure_paths(plot, combinations)
    fits = combinations * keywords.get("draws", DRAWS if precision is None else 1)
    # A study that is too large is refused for that reason, not for the room that it would take.
    _check_paths(output, figures, overwrite, BYTES_PER_FIT * fits if fits <= MOST_FITS else 0)
    keep_compilations()

    if precision is None:
        needed = None
        with resumable(keywords.get("checkpoint")):
            dataset = jf.study(truth, **keywords)
    else:
        needed = jf.window_needed(truth, precision=precision, **keywords)
        dataset = needed.study
    if not leading():
        return

    report = study_report.as_json if as_json else study_report.as_text
    click.echo(report(dataset, needed))
    if output is not None:
        save(dataset, output, overwrite=overwrite)
        click.echo(f"Saved {click.format_filename(output)}", err=True)
    if (dataset["failed"] == dataset.sizes["draw"]).all():
        raise click.ClickException("every fit failed")
    if plot is not None:
        study_report.save_figures(dataset, figures, overwrite)


study.params.extend(study_request.estimator_options())


def _start_devices(devices: int | None, distributed: bool) -> None:
    """JAX takes these settings only before its first computation."""
    import jax

    if devices is not None:
        jax.config.update("jax_num_cpu_devices", devices)
    if distributed:
        detection = _cluster_detection()
        try:
            jax.distributed.initialize(cluster_detection_method=detection)
        except (ValueError, RuntimeError) as error:
            raise jf.InputError(f"--distributed found no job to join; start it with srun or mpirun: {error}") from error


def _cluster_detection() -> str | None:
    """JAX knows `mpirun` by a variable that Open MPI 5 dropped, and would take it for no job or for SLURM's own."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ or "OMPI_MCA_orte_hnp_uri" in os.environ:
        return None
    if importlib.util.find_spec("mpi4py") is None:
        raise jf.InputError("--distributed under Open MPI 5 needs mpi4py: install it, or start the job with srun")
    return "mpi4py"


def _count_combinations(truth: dict[str, Any], keywords: dict[str, Any]) -> int:
    """Each list of true values or of shapes multiplies the count, and so do the models."""
    lists = [each for each in (*truth.values(), keywords.get("shape")) if isinstance(each, list)]
    models = len(keywords["models"]) if "models" in keywords else 1
    return models * math.prod(map(len, lists))


def _check_paths(output: Path | None, figures: list[dict[str, Path]], overwrite: bool, size: int) -> None:
    """Only the process that writes looks at the paths. If it refuses one, the others stop with it."""
    from jaxflex.run.devices import agree, leading

    try:
        if leading():
            paths = [path for files in figures for path in files.values()]
            check_destinations(output, *paths, is_map=False, overwrite=overwrite, size=size)
    except jf.InputError:
        agree(1)
        raise
    if not agree(0):
        raise click.exceptions.Exit(2)
