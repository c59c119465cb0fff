"""Text that is a header and then rows of values, as in the ESRI ASCII and Surfer 6 formats.

GDAL reads these too, but only in one encoding, and it takes a damaged value as zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.guards import check_size
from jaxflex.io.text import Lines, to_number


def read_numbers(lines: Lines) -> NDArray[np.float64]:
    """Every number on the lines, in one row: a row of the grid may be wrapped over several lines."""
    rows = [np.empty(0)]
    for index, line in enumerate(lines.texts):
        row = []
        for word in line.split():
            try:
                row.append(to_number(word))
            except ValueError:
                raise lines.error(index, f"{word[:40]!r} is not a number") from None
        rows.append(np.array(row))
    return np.concatenate(rows)


def read_matrix(body: Lines, rows: float, columns: float) -> NDArray[np.float64]:
    """The values below a header, in the shape that it claims and in the order of the file."""
    if not all(math.isfinite(count) and count == int(count) for count in (rows, columns)):
        raise InputError(f"{body.path} claims {rows:g} x {columns:g} cells, which are not whole numbers")
    shape = int(rows), int(columns)
    check_size(shape, body.path)
    values = read_numbers(body)
    if values.size != math.prod(shape):
        cause = "is cut short" if values.size < math.prod(shape) else "has too many values"
        raise InputError(f"{body.path} {cause}: its header says {shape[0]} x {shape[1]}, and {values.size} follow")
    return values.reshape(shape)
