"""The cells of a text table: which are numbers, which are labels, and their values."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._checks import Array
from ._guards import Unreadable

_SPACERS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE} '’"  # between thousands, in any convention
_TRUTH = {"true": "1", "false": "0"}
_MISSING = re.compile(
    r"|n/?a|<na>|null|none|missing|[-–—?.]+|#[\w/ ]+[!?]|#n/?[av]|err:\d+|\*{4,}|#{4,}", re.IGNORECASE
)
_MARKUP = re.compile(r"</?[a-z][^<>]*>|&#?\w+;|\x1b\[[\d;]*m", re.IGNORECASE)  # tags, entities and terminal colours
# No digit before the first letter, if any; a date; a time; or #1. So not $1.50, <0.5 or 12 kg.
_LABEL = re.compile(r"[\W_]*+(?:[^\W\d]|$|\d+[-/.]\d+[-/.]\d+|\d+:\d\d)|#\w+$")
_ACCOUNTED = re.compile(r"\(([^ij]*)\)|(.*)-")  # (1.5) and 1.5-, once a cell is known to be a number


def _notation(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})++|\d++)"
    finite = rf"(?:{whole}(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[ed][-+]?\d++)?"
    real = rf"(?:{finite}|inf(?:inity)?|nan)"
    imaginary = rf"(?:[-+]?{real} ?(?:[-+]|\+-) ?|[-+]?){real}(?:[ij]|im)"
    negative = rf"\({finite}\)|{finite}-"
    return re.compile(rf"[-+]?{real}|{imaginary}|\({imaginary}\)|{negative}|true|false", re.IGNORECASE | re.ASCII)


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


def is_number(cell: str) -> bool:
    return any(notation.fullmatch(cell) for notation in _NOTATIONS.values())


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says as a spreadsheet does that it has no value."""
    return _MISSING.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    return _LABEL.match(_MARKUP.sub("", cell)) is not None and not is_number(cell) and not is_missing(cell)


def values(cells: list[str], decimal: str | None, separator: str, place: Callable[[int], str]) -> Array:
    """The cells as floats, or as complex numbers if any is one. `place` says where a cell stands, for messages."""
    mark = decimal or _decimal_mark(cells, separator, place)
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # Python's own parser is quick, but reads 1_000.
        with suppress(ValueError):
            return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], dtype=float)
    plain = str.maketrans({mark: "."} | dict.fromkeys(_SPACERS + (".,".replace(mark, ""))))
    numbers, imaginary = [], False
    signed = next((cell for cell in cells if cell.startswith("-") and is_number(cell)), None)
    for k, cell in enumerate(cells):
        if not _NOTATIONS[mark].fullmatch(cell):
            raise Unreadable(f"{place(k)} {_fault(cell, mark)}")
        text = cell.lower().translate(plain).replace("d", "e").replace("+-", "-")
        if accounted := _ACCOUNTED.fullmatch(text):
            if signed and accounted[1]:  # Then brackets mean something else, such as a standard error.
                raise Unreadable(f"{place(k)} is {cell[:40]!r}, but the table writes negatives as in {signed[:40]!r}")
            text = f"-{accounted[1] or accounted[2]}"
        text = _TRUTH.get(text) or re.sub(r"im?(?=\)?$)", "j", text)
        imaginary |= "j" in text
        numbers.append(complex(text))
    return np.array(numbers) if imaginary else np.array(numbers).real


def _decimal_mark(cells: list[str], separator: str, place: Callable[[int], str]) -> str:
    """A point, unless some number has a comma. Then the first number that can be read in only one way decides."""
    comma = next((k for k, cell in enumerate(cells) if "," in cell and is_number(cell)), None)
    if comma is None:
        return "."
    for cell in cells:
        fitting = [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    if separator == ";":  # Spreadsheets turn to semicolons because the comma is their decimal mark.
        return ","
    raise Unreadable(
        f"{place(comma)} is {cells[comma]!r}, whose comma may mark decimals or thousands; "
        "say which with --decimal , or --decimal . (in Python, decimal=)"
    )


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty; fill in the missing value"
    if is_number(cell):
        return f"is {cell[:40]!r}, but the table's decimal mark is {mark!r}"
    return f"is {cell[:40]!r}, not a plain number"
