"""Surfer 6 text grids. The binary ones are read by `raster`.

After the signature DSAA come the counts of columns and rows and the ranges of x, y and z, a pair to a line. The rows
of values follow from south to north. The ranges are those of the nodes, not of the cells' edges.
"""

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.io.matrix import read_matrix, read_numbers
from jaxflex.io.text import Lines, with_decimal_points


def recognizes(lines: Lines) -> bool:
    """Whether the lines begin with Surfer's signature."""
    return lines.texts[0].strip().upper() == "DSAA"


def read(lines: Lines) -> xr.DataArray:
    """The grid at its nodes. Blanked nodes keep Surfer's huge value."""
    lines = with_decimal_points(lines.after(1))
    header = read_numbers(Lines(lines.path, lines.numbers[:4], lines.texts[:4]))
    if header.size != 8:
        raise InputError(f"{lines.path}: a Surfer header has four lines of two numbers after DSAA")
    columns, rows, west, east, south, north = header[:6]
    values = read_matrix(lines.after(4), rows, columns)
    coordinates = {"y": np.linspace(south, north, int(rows)), "x": np.linspace(west, east, int(columns))}
    return xr.DataArray(values, coordinates, ("y", "x"), "z")
