"""What all readers share: they refuse files that are too large or damaged, and they note what they assume."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from jaxflex._errors import InputError

MAX_CELLS = 250_000_000
"""The most cells that are read: 2 GB as float64, and enough for the globe at one arc minute."""
LONGEST_SIDE = 2_000_000
"""The most cells along one side of a grid that is over `MAX_CELLS`, if a part of it is to be read."""
NOTES = "reading_notes"
"""The attribute that tells what was assumed in reading. It has one note to a line, so that netCDF can store it."""


def read_head(file: Path, size: int = 512) -> bytes:
    """The first bytes of a file, by which its format is told."""
    with file.open("rb") as stream:
        return stream.read(size)


def beside(path: Path, *names: str) -> list[Path]:
    """The other files in the same folder that have these names, in any case."""
    files = sorted(file for file in path.parent.iterdir() if file != path)
    return [file for name in names for file in files if file.name.lower() == name.lower() and file.is_file()]


def check_size(shape: Sequence[int], path: Path | str) -> None:
    """Refuse a size that a header claims, before any memory is set aside for it."""
    claim = f"{path} claims {' x '.join(map(str, shape))} cells"
    if min(shape, default=1) < 1:
        raise InputError(f"{claim}, so it holds no grid")
    if math.prod(map(int, shape)) > MAX_CELLS:
        raise InputError(
            f"{claim}, over the limit of {MAX_CELLS:,}: it is damaged, or you need a center and a window, or a region"
        )


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Report a library's failure as a damaged file. On damaged bytes, libraries raise errors of every type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error.__cause__ or error)[:200] or type(error).__name__
        raise InputError(f"{path} is damaged or cut short, and cannot be read as {kind}: {reason}") from error


def notes_of(grid: xr.DataArray) -> list[str]:
    """What was assumed in reading a grid."""
    return str(grid.attrs.get(NOTES, "")).splitlines()


def with_notes(grid: xr.DataArray, *notes: str) -> xr.DataArray:
    """The grid with these notes after its own."""
    return grid.assign_attrs({NOTES: "\n".join([*notes_of(grid), *notes])}) if notes else grid
