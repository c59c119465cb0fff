"""ICGEM's .gfc files: lines of `keyword value` down to `end_of_head`, then rows of `gfc l m C S`, all in SI."""

import math

from jaxflex._errors import InputError
from jaxflex.io.coefficients.field import Coefficients, as_potential, in_unit
from jaxflex.io.coefficients.table import MAX_DEGREE, as_array, leading_numbers
from jaxflex.io.table import Table, read_table
from jaxflex.io.text import Lines

_STATIC = ("gfc", "gfct")
_VARYING = ("dot", "trnd", "acos", "asin")
"""The keys of trends and of periodic terms."""


def read(lines: Lines, end: int, unit: str | None) -> Coefficients:
    """A model whose header ends at `end`. Of one that varies in time, the trends and periodic terms are left out."""
    path = lines.path
    rows = [line.replace('"', " ").split() for line in lines.texts[:end]]
    header = {row[0].lower(): row[1].lower() for row in rows if len(row) > 1}

    def number(ending: str) -> float:
        # A keyword may carry the body's name, as in earth_gravity_constant.
        word = header.get(ending) or next((word for key, word in header.items() if key.endswith(ending)), "")
        found = leading_numbers(word)
        if len(found) != 1 or not 0 < found[0] < math.inf:
            raise InputError(f"{path} needs a positive {ending} in its header, not {word!r}")
        return found[0]

    lmax = number("max_degree")
    if lmax > MAX_DEGREE:
        raise InputError(f"{path} claims degree {lmax:g}, and the limit is {MAX_DEGREE}")
    values = as_array(_static_rows(lines.after(end + 1)), max_degree=lmax, max_order=0)

    norm = header.get("norm", "fully_normalized")
    if norm not in ("fully_normalized", "unnormalized"):
        raise InputError(f"{path} has the norm {norm!r}, and only fully_normalized and unnormalized are defined")
    if header.get("product_type") == "topography":
        return in_unit(values, unit, str(path))
    if unit is not None:
        raise InputError(f"{path} holds a potential in SI, which takes no unit, not {unit!r}")
    return as_potential(values, number("gravity_constant"), number("radius"), norm == "fully_normalized", path)


def _static_rows(body: Lines) -> Table:
    """The columns l m C S, without the keys before them and the uncertainties after them."""
    kept = Lines(body.path, [], [])
    for index, line in enumerate(body.texts):
        key, *fields = line.split()
        if key.lower() in _STATIC and len(fields) >= 4:
            kept.numbers.append(body.numbers[index])
            kept.texts.append(" ".join(fields[:4]))
        elif key.lower() not in _VARYING and not key.startswith("#"):
            raise body.error(index, f"{line.strip()[:60]!r} is not a row of the form gfc l m C S")
    table = read_table(kept) if kept.texts else None
    if table is None or table.header or table.fields.shape[1] != 4:
        raise InputError(f"{body.path} is cut short or damaged: rows of the form gfc l m C S must follow its header")
    return table
