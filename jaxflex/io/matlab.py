"""MATLAB files that hold a matrix with its two axes, as `save grid.mat x y z` writes them."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import loadmat, whosmat

from jaxflex._errors import InputError
from jaxflex.io.axes import axis_named
from jaxflex.io.guards import check_size, library_errors, with_notes
from jaxflex.io.variables import choose_name


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is MATLAB's."""
    return head.startswith(b"MATLAB")


def read(path: Path, head: bytes, variable: str | None) -> xr.DataArray:
    """One matrix. Its axes are vectors, or the matrices of `meshgrid` or `ndgrid`, named like x, y, lon or lat."""
    if head.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a MATLAB file of version 7.3: save it with the option -v7")
    with library_errors(path, "a MATLAB file"):
        shapes = {name: shape for name, shape, _ in whosmat(path, appendmat=False) if len(shape) == 2}
        axes = {axis: [name for name in shapes if axis_named(name) == axis] for axis in "yx"}
        if any(len(names) != 1 for names in axes.values()):
            raise InputError(
                f"{path} is a MATLAB file that does not name one x and one y, or one lon and one lat, beside its "
                "matrix: save those too, or load it with scipy.io.loadmat and pass the matrix with its spacing"
            )
        (y_name,), (x_name,) = axes.values()
        name = choose_name([n for n in shapes if min(shapes[n]) > 1 and not axis_named(n)], variable, str(path))
        wanted = name, y_name, x_name
        for each in wanted:
            check_size(shapes[each], path)
        contents = loadmat(path, appendmat=False, variable_names=wanted)
        values, y, x = (np.asarray(contents[each]) for each in wanted)
        if any(array.dtype.kind not in "iuf" for array in (values, y, x)):
            raise InputError(f"{path}: {', '.join(wanted)} must all hold real numbers")

    notes = []
    if min(y.shape) > 1:
        if (y == y[:1]).all():  # As from ndgrid, whose rows run along x.
            values, y, x = values.T, y.T, x.T
        if not (y.shape == x.shape and (y == y[:, :1]).all() and (x == x[:1]).all()):
            raise InputError(f"{path}: {x_name} and {y_name} are not those of a rectangular grid")
        y = y[:, 0]
        x = x[0]
    elif y.size == x.size:
        notes.append(f"took the rows of {name} as {y_name} and its columns as {x_name}, as meshgrid does")
    elif values.shape == (x.size, y.size):
        values = values.T
    if values.shape != (y.size, x.size):
        raise InputError(f"{path}: {name} has the shape {values.shape}, but its axes have {y.size} and {x.size} nodes")
    return with_notes(xr.DataArray(values, {y_name: y.ravel(), x_name: x.ravel()}, (y_name, x_name), name), *notes)
