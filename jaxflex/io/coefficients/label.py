"""PDS3 labels, which stand above the table that they describe or in a file beside it."""

import re
from pathlib import Path

from jaxflex._errors import InputError
from jaxflex.io.text import Lines, read_lines

_START = re.compile(r"PDS_VERSION_ID|^\W*CCSD3Z", re.IGNORECASE)
_END = re.compile(r'[\s"]*END(?=[\s",;]*($|CCSD|[+-]?\.?\d))', re.IGNORECASE)
_MARKERS = re.compile(r"^[\s\"]*((CCSD|NJPL)\S{16}\s*)+")
"""The 20-byte SFDU labels that close a label. No line end need follow them."""
_POINTER = re.compile(r'\^SHADR_\w+_TABLE\s*=\s*\(?\s*"([^"]+)"')


def split_label(lines: Lines) -> tuple[str, Lines]:
    """The label with which a file begins, if any, and the lines after it."""
    ends = []
    if any(_START.search(line) for line in lines.texts[:5]):
        ends = [index for index, line in enumerate(lines.texts) if _END.match(line)]
    if not ends:
        return "", lines
    rest = lines.after(ends[-1])
    # The label is padded to whole records with blanks, so the table may begin on its last line.
    rest.texts[0] = _END.sub("", rest.texts[0], count=1)
    while rest.texts:
        rest.texts[0] = _MARKERS.sub("", rest.texts[0])
        if rest.texts[0].strip(' \t",;'):
            break
        rest = rest.after(1)
    return "\n".join(lines.texts[: ends[-1]]), rest


def describes_image(label: str) -> bool:
    """Whether a label is that of an image, and so of a grid."""
    return re.search(r"^\s*OBJECT\s*=\s*IMAGE\s*$", label, re.MULTILINE) is not None


def described_file(label: str, path: Path) -> Path:
    """The table of a detached label. Labels name it in capitals, whatever its name on the disk."""
    pointer = _POINTER.search(label)
    names = [pointer[1].lower()] if pointer else []
    names.append(path.name.lower().replace("_lbl", "_sha"))
    beside = {file.name.lower(): file for file in path.parent.iterdir() if file != path and file.is_file()}
    for name in names:
        if name in beside:
            return beside[name]
    missing = f", as {pointer[1]} is not beside it" if pointer else ""
    raise InputError(f"{path} is a PDS label: give the file of coefficients that it describes{missing}")


def label_beside(path: Path) -> str:
    """The text of a table's detached label, or none."""
    table = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    names = [table.with_suffix(".lbl"), table.with_suffix(".LBL"), table.with_name(table.name.replace("_sha", "_lbl"))]
    beside = next((name for name in names if name not in (path, table) and name.is_file()), None)
    return "\n".join(read_lines(beside).texts) if beside else ""
