"""The lines and numbers of a text file, whatever its encoding, line ends and decimal mark."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from jaxflex._errors import InputError

MAX_BYTES = 500_000_000
"""The largest text file that is read. Parsing takes several times its size in memory."""

NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
"""A number with either decimal mark."""

_MISSING = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "nodata", "*", "-", "--")
"""Words for a missing value, in lower case."""

_LONGEST_HEADER = 2000
"""How many lines are searched for a keyword."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {"\r\n": "\n", "\r": "\n", "\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" ")}
"""The wide forms of ASCII that East Asian keyboards type."""
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


class Lines(NamedTuple):
    """Lines of a file, each with its line number for messages."""

    path: Path
    numbers: list[int]
    texts: list[str]

    def after(self, count: int) -> "Lines":
        """All but the first `count` lines."""
        return Lines(self.path, self.numbers[count:], self.texts[count:])

    def take(self, indices: list[int]) -> "Lines":
        """The lines at these indices."""
        return Lines(self.path, [self.numbers[index] for index in indices], [self.texts[index] for index in indices])

    def find(self, pattern: str, start: int = 0) -> int | None:
        """The index of the first line of the header that matches a regular expression, in any case."""
        header = enumerate(self.texts[start:_LONGEST_HEADER], start)
        return next((index for index, line in header if re.fullmatch(pattern, line.strip(), re.I)), None)

    def parse(self, index: int, words: Iterable[str]) -> list[float]:
        """Words of one line as numbers. A word that is not a number is refused."""
        values = []
        for word in words:
            try:
                values.append(to_number(word))
            except ValueError:
                raise self.error(index, f"{word[:40]!r} is not a number") from None
        return values

    def error(self, index: int, problem: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {self.numbers[index]}: {problem}")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark says so or every other byte is zero, as it is for digits in UTF-16."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        high_bytes = content[start:200:2]
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return None


def _decode(content: bytes) -> str:
    encoding = _wide_encoding(content)
    if encoding is not None:
        return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Code pages agree on digits and signs, so the choice can only touch the words of a header.
        return content.decode("cp1252", errors="replace")


def recognizes(head: bytes) -> bool:
    """Whether a file that begins with these bytes is text."""
    return _CONTROL.search(_decode(head)) is None


def read_lines(path: Path) -> Lines:
    """The lines of a text file that hold more than blanks and separators."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes of text, over the limit of {MAX_BYTES:,}: convert it to netCDF")
    return lines_of(_decode(path.read_bytes()).rstrip("\x1a\0"), path)


def lines_of(text: str, path: Path) -> Lines:
    """The lines of a text that hold more than blanks and separators. `path` names the text in messages."""
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path} is damaged: line {line} holds the control character {found[0]!r}")
    lines = text.split("\n")
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(' \t\f\v,;|"')]
    if not numbers:
        raise InputError(f"{path} is empty")
    return Lines(path, numbers, [lines[number - 1] for number in numbers])


def with_decimal_points(lines: Lines, *, points_may_group: bool = False) -> Lines:
    """The lines with decimal commas turned into points. Their commas must not separate fields.

    A mark that may be a thousands separator is refused. `points_may_group` says that a thousand may be written 1.000.
    """
    text = "\n".join(lines.texts)

    def refuse(found: re.Match[str], problem: str) -> InputError:
        advice = "save the file with decimal points and no thousands separators"
        return lines.error(text.count("\n", 0, found.start()), f"{found[0]!r} {problem}: {advice}")

    comma = _first_number_with(",", text)
    point = _first_number_with(".", text) if points_may_group or "," in text else None
    if comma and "." in comma[0]:
        raise refuse(comma, "has both a comma and a point")
    if comma and point:
        raise refuse(comma, f"has a comma and {point[0]!r} has a point, so the decimal mark is ambiguous")
    if comma and not _proves_decimal(",", text):
        raise refuse(comma, "is ambiguous, as its comma may mark decimals or thousands")
    if point and not _proves_decimal(".", text):
        raise refuse(point, "is ambiguous, as its point may mark decimals or thousands")
    return lines._replace(texts=text.replace(",", ".").split("\n")) if comma else lines


def _first_number_with(mark: str, text: str) -> re.Match[str] | None:
    if mark not in text:
        return None
    return re.search(rf"(?<![\d.,])[\d.]*\d{re.escape(mark)}\d[\d.,]*", text)


def _proves_decimal(mark: str, text: str) -> bool:
    """Whether any number has the mark where a thousands separator cannot stand."""
    mark = re.escape(mark)
    not_three_digits_after = rf"{mark}(?!\d{{3}}(?![\deE]))\d"
    four_digits_before = rf"\d{{4}}{mark}\d"
    nothing_or_zero_before = rf"(?<![\d.,])0?{mark}\d"
    return re.search(f"{not_three_digits_after}|{four_digits_before}|{nothing_or_zero_before}", text) is not None


def to_number(word: str) -> float:
    """A number, also with Fortran's D for the exponent, or NaN for a word that stands for a gap.

    Raises:
        ValueError: for any other word.
    """
    word = word.strip().lower()
    if word in _MISSING:
        return float("nan")
    # Python would read 1_000 as a number.
    return float(word.replace("d", "e").replace("_", "?"))
