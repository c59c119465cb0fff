"""ICGEM's .gfc files: lines of `keyword value` down to `end_of_head`, then rows of `gfc l m C S`, all in SI."""

import math
import re
import warnings

from jaxflex._errors import InputError, InputWarning
from jaxflex.io.coefficients.field import Coefficients, as_potential, in_unit, normalised
from jaxflex.io.coefficients.table import as_field, check_degree, leading_numbers
from jaxflex.io.icgem import IcgemHeader
from jaxflex.io.table import Table, read_table
from jaxflex.io.text import Lines

_STATIC = ("gfc", "gfct")
_VARYING = ("dot", "trnd", "acos", "asin")
"""The keys of trends and of periodic terms."""
_DATE = re.compile(r"\d{8}([.,]\d*)?")
_NORMS = {"fully_normalized": "4pi", "unnormalized": "unnorm"}


def read(header: IcgemHeader, unit: str | None) -> Coefficients:
    """The model below a header. If it varies in time, its trends and periodic terms are left out."""
    path = header.body.path

    def number(ending: str) -> float:
        # A keyword may carry the body's name, as in earth_gravity_constant.
        word = header.word(ending) or next((header.word(key) for key in header.entries if key.endswith(ending)), "")
        found = leading_numbers(word)
        if len(found) != 1 or not 0 < found[0] < math.inf:
            raise InputError(f"{path} needs a positive {ending} in its header, not {word!r}")
        return found[0]

    lmax = number("max_degree")
    check_degree(lmax, path)
    norm = header.word("norm", "fully_normalized")
    if norm not in _NORMS:
        raise InputError(f"{path} has the norm {norm!r}, and only fully_normalized and unnormalized are defined")
    table = _static_rows(header.body, has_errors=header.word("errors") != "no")
    field = normalised(as_field(table, max_degree=lmax, max_order=0), _NORMS[norm], 1, str(path))
    if header.word("product_type") == "topography":
        return in_unit(field, unit, str(path))
    if unit is not None:
        raise InputError(f"{path} holds a potential in SI, which takes no unit, not {unit!r}")
    return as_potential(field, number("gravity_constant"), number("radius"))


def _static_rows(body: Lines, has_errors: bool) -> Table:
    """The columns l m C S and two of errors. Of calibrated and formal errors, the calibrated ones come first."""
    rows: dict[int, list[str]] = {}
    periods: dict[tuple[str, ...], list[tuple[float, int]]] = {}
    for index, line in enumerate(body.texts):
        key, *fields = line.replace('"', " ").split("#")[0].split() or ["#"]
        if key.lower() in _VARYING or key == "#":
            continue
        if key.lower() not in _STATIC or len(fields) < 4:
            raise body.error(index, f"{line.strip()[:60]!r} is not a row of the form gfc l m C S")
        # A row of gfct ends with its epoch, or in ICGEM 2.0 with the start and the end of its period.
        dates = [word for word in fields[4:][-2:] if _DATE.fullmatch(word)] if key.lower() == "gfct" else []
        if len(dates) == 2:
            periods.setdefault(tuple(fields[:2]), []).append((float(dates[0].replace(",", ".")), index))
        errors = fields[4 : len(fields) - len(dates)][:2]
        rows[index] = fields[:4] + (errors if has_errors and len(errors) == 2 else ["nan", "nan"])
    _keep_last_periods(rows, list(periods.values()), body)

    kept = body.take(list(rows))._replace(texts=[" ".join(row) for row in rows.values()])
    table = read_table(kept) if rows else None
    if table is None or table.header or table.fields.shape[1] != 6:
        raise InputError(f"{body.path} is cut short or damaged: rows of the form gfc l m C S must follow its header")
    return table


def _keep_last_periods(rows: dict[int, list[str]], periods: list[list[tuple[float, int]]], body: Lines) -> None:
    """Drop the rows of all but each coefficient's last period. `periods` has, for each, the starts and their rows."""
    changing = 0
    for starts in periods:
        last, _ = max(starts)
        changing += len({tuple(leading_numbers(" ".join(rows[index][2:4]))) for _, index in starts}) > 1
        for start, index in starts:
            if start < last:
                del rows[index]
    if changing:
        message = f"{body.path} has {changing} coefficients that differ between periods: each is taken from its last"
        warnings.warn(message, InputWarning, stacklevel=2)
