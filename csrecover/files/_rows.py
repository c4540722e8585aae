"""The lines of a text table as rows of cells, with the separator found from the text."""

import csv
import re
from typing import NamedTuple

from ._cells import is_missing, is_number
from ._guards import Unreadable

SAMPLE = 50  # rows that are looked at to learn the layout

_SEPARATORS = ("\t", ";", "|", ",", " ")  # A space stands for any run of spaces and tabs.
_NO_CONTENT = re.compile(r"[\s,;|]*|```.*|[-=:|+ ]*[-=]{3}[-=:|+ ]*")
_PLAIN = re.compile(r"[-+.,0-9eE \t]*")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")


class Row(NamedTuple):
    line: int
    cells: list[str]  # Trimmed, and without the empty ones at the end
    quoted: bool = False  # Whether the first cell is the only one in quotes


def split(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything but a comment, and the separator."""
    if len(re.findall(r"^# name: ", text, re.MULTILINE)) > 1 or re.search(r"^# (ndims|nnz): ", text, re.MULTILINE):
        raise Unreadable("it is in Octave's own text format; save it with -v7")
    if not text.isascii():
        text = text.translate(_FULL_WIDTH).replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if _has_content(line)]
    if lines and (declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0][1], re.IGNORECASE)):
        lines, separator = lines[1:], declared[1]
    else:
        separator = _separator([line for _, line in lines[-SAMPLE:]])
        if separator == "," and _commas_are_decimal(lines, decimal):
            separator = ";"
    rows = [Row(k, _cells(line, separator), line[0] == '"' and line.count('"') == 2) for k, line in lines]
    # In a table of one column, a line that is just "" is a missing value, as pandas writes it.
    keeps_empty = all(len(row.cells) <= 1 for row in rows[-SAMPLE:])
    return [row for row in rows if row.cells or keeps_empty], separator


def _has_content(line: str) -> bool:
    if line[:1].isdigit():
        return True
    start = line.lstrip()[:20]
    if start.startswith(("#", "%")):  # A comment, unless it is a spreadsheet's error or a column named "#"
        return is_missing(re.split(r"[,;\t]", start)[0]) or re.match(r"#[,;]", start) is not None
    return _NO_CONTENT.fullmatch(line) is None


def _cells(line: str, separator: str) -> list[str]:
    if separator == " " and _PLAIN.fullmatch(line):
        return line.split()
    if separator == " ":
        line = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.]++(?:e[-+]?\d++)?[ij])", r"\1", line.rstrip("; \t"))  # 1 + 2i
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of the lines' text in numbers; the first of equals."""
    lines = [line[:2000] for line in lines]

    def share(separator: str) -> int:
        rows = (_cells(line, separator) for line in lines)
        return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if is_number(cell))

    # Titles and headers have no say: their commas and spaces separate nothing.
    lines = [line for line in lines if not re.search(r"[^\W\d]{3}", line)] or lines
    present = [sign for sign in _SEPARATORS if sign == " " or any(sign in line.rstrip("; \t") for line in lines)]
    return max(present, key=share)


def _commas_are_decimal(lines: list[tuple[int, str]], decimal: str | None) -> bool:
    """Whether lines such as ``1,5`` are one column with decimal commas, and not two columns of whole numbers."""
    first = next((k for k, (_, line) in enumerate(lines) if re.match(r"\s*[-+]?\d+,\d", line)), None)
    if first is None:
        return False
    body = [line.strip() for _, line in lines[first:]]
    if not all(is_number(line) for line in body):
        return False
    if any("." in line for line in body):  # 1,234.5 is two numbers, unless other lines show that there is one column.
        return not all(line.count(",") == 1 for line in body) and not all(line.count(",") == 2 for line in body)
    if any(line.count(",") > 1 for line in body):
        return False
    if decimal is not None:
        return decimal == ","
    if not all("," in line for line in body) or any(re.search(r"^-0,|,0\d|[eE]", line) for line in body):
        return True
    above = lines[first - 1][1] if first else ""
    if above:  # A header, or a whole number, shows how many columns there are.
        return "," not in above
    raise Unreadable(
        f"line {lines[first][0]} is {body[0][:40]!r}, which may be one number with a decimal comma or two whole "
        "numbers; add a header line, or say which with --decimal , or --decimal . (in Python, decimal=)"
    )
