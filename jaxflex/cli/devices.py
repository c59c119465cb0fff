"""`--devices` and `--distributed`: one command on many devices, and in the many processes of a cluster job."""

import importlib.util
import os
from typing import Any

import click

import jaxflex as jf
from jaxflex.cli.outputs import Outputs


def start_devices(devices: int | None, distributed: bool) -> None:
    """Call this first, because JAX takes these settings only before its first computation."""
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


def check_together(outputs: Outputs, **what: Any) -> None:
    """`outputs.check(**what)` in the one process that writes. If it refuses a path, the others stop with it."""
    from jaxflex.run.devices import agree, leading

    try:
        if leading():
            outputs.check(**what)
    except (jf.InputError, ImportError, click.UsageError):
        agree(1)
        raise
    if not agree(0):
        raise click.exceptions.Exit(2)
