"""Figures to files."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from jaxflex._errors import InputError
from jaxflex.io.atomic import check_destination, write_atomically

ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_figure_path(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that a figure cannot be saved to."""
    check_destination(path, overwrite=overwrite)
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"cannot tell a figure format from {path}: end the name with one of {', '.join(ENDINGS)}")


def save(figure: Figure, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a figure atomically, in the format that the name ends with.

    Examples:
        >>> jf.plot.save(jf.plot.spectra(result), "spectra.png")
    """
    check_figure_path(Path(path), overwrite=overwrite)
    write_atomically(path, lambda draft: figure.savefig(draft, dpi=150), overwrite=overwrite)
