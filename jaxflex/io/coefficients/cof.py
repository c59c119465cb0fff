"""GMAT's .cof files: a line `POTFIELD` with the degree, the order, GM and the radius in SI, then rows of `RECOEF`.

Fields have fixed widths, so they may touch. A degree and an order take three characters each.
"""

import re

from jaxflex._errors import InputError
from jaxflex.io.coefficients.field import Coefficients, as_potential
from jaxflex.io.coefficients.table import as_field
from jaxflex.io.table import read_table
from jaxflex.io.text import Lines

HEADER = r"POTFIELD[ \d].*"
_RECORD = re.compile(r"\s*(?:POTFIELD|RECOEF)\s*(\d{1,3})\s*((?<=\s)\d{1,3}|\d{3})(?=[\s-])(.*)")


def read(lines: Lines, unit: str | None) -> Coefficients:
    """The potential in a file that has a `HEADER`."""
    if unit is not None:
        raise InputError(f"{lines.path} holds a potential in SI, which takes no unit, not {unit!r}")
    start = lines.find(HEADER) or 0
    header = lines.parse(start, _fields(lines, start))
    if len(header) != 6 or not min(header[3:5]) > 0 or header[5] != 1:
        raise lines.error(start, "GMAT's POTFIELD must end with a positive GM and radius, and 1 for normalised terms")
    degree, order, _, gm, radius, _ = header

    rows = {}
    for index in range(start + 1, len(lines.texts)):
        if lines.texts[index].lstrip().startswith("RECOEF"):
            fields = _fields(lines, index)
            rows[index] = " ".join([*fields, "0"][:4] if int(fields[1]) == 0 else fields)  # Order 0 has no sine.
    if not rows:
        raise InputError(f"{lines.path} is cut short: GMAT's rows of RECOEF must follow its header")
    table = read_table(lines.take(list(rows))._replace(texts=list(rows.values())))
    return as_potential(as_field(table, degree, order), gm, radius)


def _fields(lines: Lines, index: int) -> list[str]:
    if not (record := _RECORD.fullmatch(lines.texts[index])):
        raise lines.error(index, "this record of GMAT's .cof format does not begin with a degree and an order")
    return [record[1], record[2], *re.sub(r"(?<=\d)-", " -", record[3]).split()]
