"""Tables of numbers in text, for grids and for coefficients alike.

pandas parses the numbers. The first row and the separator are found here, because titles and decimal commas mislead
its own search, and because a refusal must name the line.
"""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io.guards import library_errors
from jaxflex.io.text import NUMBER, Lines, to_number, with_decimal_points
from jaxflex.io.units import is_unit

SEPARATORS = (";", "\t", "|", ",", " ")
"""The field separators, in order of preference. A blank stands for any run of white space."""

_COMMENTS = ("#", "%", "!", "/", ">", "```")
_TRAILING_COMMENT = re.compile(r"#(?: .*)?$")
_FORMULA_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|WERT!|¡DIV/0!|VALEUR!)|Err:5\d\d")
_SAMPLE = 200
"""About how many lines, spread over the file, decide its separator."""


class Table(NamedTuple):
    """The lines above the numbers, the lines that hold them, and their fields."""

    header: list[str]
    body: Lines
    fields: pd.DataFrame

    def holds_numbers(self, index: int) -> bool:
        """Whether a column holds any number, and not only remarks or gaps."""
        return any(NUMBER.fullmatch(str(field)) for field in self.fields[index])

    def column(self, index: int) -> NDArray[np.float64]:
        """One column as numbers, with NaN for gaps."""
        column = self.fields[index]
        if column.dtype.kind in "iuf":
            return np.asarray(column, np.float64)
        values = np.empty(len(column))
        for row, word in enumerate(map(str, column)):
            try:
                values[row] = to_number(word)
            except ValueError:
                raise self.body.error(row, f"{word[:40]!r} is not a number{_cause(word)}") from None
        return values


def _cause(text: str) -> str:
    """Why a cell or a row is not numbers, if that can be told, as the end of a sentence."""
    if found := _FORMULA_ERROR.search(text):
        return f": {found[0]} is a spreadsheet's failed formula. Mend the cell, or empty it to leave a gap"
    if any(map(is_unit, re.findall(r"(?<![\w.])[+-]?\d[\d.,]* ?([^\W\d][\w/²^-]*|°)", text))):
        return ": its cells hold units. Keep only numbers there, and put the units in the headings, as in 'x (km)'"
    return ""


def explain_cells(lines: Lines) -> None:
    """Refuse a file that is no table because the cells of its last rows hold units."""
    last = lines.after(max(0, len(lines.texts) - 4))
    if all(map(_cause, last.texts)):
        raise last.error(0, f"{last.texts[0].strip()[:60]!r} is not a row of numbers{_cause(last.texts[0])}")


def _check_skipped(lines: Lines, body: Lines) -> None:
    """Refuse a row that a failed formula makes look like a heading or a comment."""
    in_body = set(body.numbers)
    for index, line in enumerate(lines.texts):
        if lines.numbers[index] not in in_body and _FORMULA_ERROR.search(line):
            rest = re.split(r'[\s,;|"]+', _FORMULA_ERROR.sub("", line))
            if all(NUMBER.fullmatch(word) for word in rest if word):
                raise lines.error(index, f"{line.strip()[:60]!r} is not a row of numbers{_cause(line)}")


def split(line: str, separator: str) -> list[str]:
    """The fields of a line, without quotes and padding."""
    if '"' in line and len(line) < csv.field_size_limit():
        line = " ".join(line.split()) if separator == " " else line
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return line.split() if separator == " " else [field.strip() for field in line.split(separator)]


def _count_numbers(fields: list[str]) -> int:
    return sum(NUMBER.fullmatch(field) is not None for field in fields)


def _layout(texts: list[str]) -> tuple[str, int] | None:
    """The separator that makes numbers of the most fields, and the usual count of fields."""
    sample = texts[:: max(1, len(texts) // _SAMPLE)]
    blanks_part_unevenly = len({len(line.split()) for line in sample}) > 1
    best_score = 0.0
    layout = None
    for separator in SEPARATORS:
        rows = [split(line, separator) for line in sample]
        rows = [row for row in rows if len(row) >= 3 and _count_numbers(row) >= 2]
        score = sum(_count_numbers(row) / len(row) for row in rows)
        if score <= best_score:
            continue
        best_score = score
        widths = Counter(map(len, rows))
        layout = separator, widths.most_common(1)[0][0]
        # If this mark parts every line alike and blanks do not, the blanks lie within fields.
        # A comma proves nothing, as it may be a decimal mark.
        parts_evenly = len(rows) == len(sample) and len(widths) == 1
        if parts_evenly and blanks_part_unevenly and separator != ",":
            break
    return layout


def read_table(lines: Lines) -> Table:
    """Find the table in a file. Whatever stands above its first row is header, and comments may stand anywhere."""
    kept = [index for index, line in enumerate(lines.texts) if not line.lstrip().startswith(_COMMENTS)]
    texts = [_TRAILING_COMMENT.sub("", lines.texts[index]) for index in kept]
    layout = _layout(texts)
    if layout is None:
        raise InputError(f"{lines.path} is text, but not a grid in a known format, and it has no columns of x, y and z")
    separator, width = layout

    def is_row(line: str) -> bool:
        fields = split(line, separator)
        return len(fields) == width and _count_numbers(fields) >= 2

    start = next(index for index, line in enumerate(texts) if is_row(line))
    header = [re.sub(r"^\s*[#%!/>]+ *", "", line) for line in lines.texts[: kept[start]]]
    body = lines.take(kept[start:])._replace(texts=texts[start:])
    _check_skipped(lines, body)
    body = _with_tabs(body, separator, width)
    # Spreadsheets separate with semicolons where the comma marks decimals, and there a point may group thousands.
    body = with_decimal_points(body, points_may_group=separator == ";")
    return Table(header, body, _parse(body))


def _with_tabs(body: Lines, separator: str, width: int) -> Lines:
    """Each row as `width` fields between tabs. Empty fields may trail."""
    texts = []
    for index, line in enumerate(body.texts):
        fields = split(line, separator)
        if len(fields) < width or any(fields[width:]):
            raise body.error(index, f"{line.strip()[:60]!r} has {len(fields)} fields, and the other rows have {width}")
        texts.append("\t".join(fields[:width]))
    return body._replace(texts=texts)


def _parse(body: Lines) -> pd.DataFrame:
    with library_errors(body.path, "a table"):
        return pd.read_csv(
            io.StringIO("\n".join(body.texts)),
            sep="\t",
            header=None,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            float_precision="round_trip",
            low_memory=False,
        )
