"""The cells of a text table: which are numbers, which are labels, and their values."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._checks import Array
from ._guards import Unreadable

_SPACERS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE} '’"  # between thousands, in any convention
_TRUTH = {"true": "1", "false": "0"}
_MISSING = re.compile(r"|n/?a|<na>|null|none|missing|[-–—?.]+|#[\w/ ]+[!?]|#n/?[av]|err:\d+", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d]|\d+[-/.]\d+[-/.]\d+|\d+:\d\d")  # a word, a date or a time


def _notation(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})++|\d++)"
    real = rf"(?:(?:{whole}(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[ed][-+]?\d++)?|inf(?:inity)?|nan)"
    imaginary = rf"(?:[-+]?{real} ?(?:[-+]|\+-) ?|[-+]?){real}(?:[ij]|im)"
    return re.compile(rf"[-+]?{real}|{imaginary}|\({imaginary}\)|true|false", re.IGNORECASE | re.ASCII)


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


def is_number(cell: str) -> bool:
    return any(notation.fullmatch(cell) for notation in _NOTATIONS.values())


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says as a spreadsheet does that it has no value."""
    return _MISSING.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    return _LABEL.match(cell) is not None and not is_number(cell) and not is_missing(cell)


def values(cells: list[str], decimal: str | None, separator: str, place: Callable[[int], str]) -> Array:
    """The cells as floats, or as complex numbers if any is one. `place` says where a cell stands, for messages."""
    mark = decimal or _decimal_mark(cells, separator, place)
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # Python's own parser is quick, but reads 1_000.
        with suppress(ValueError):
            return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], dtype=float)
    plain = str.maketrans({mark: "."} | dict.fromkeys(_SPACERS + (".,".replace(mark, ""))))
    numbers = []
    for k, cell in enumerate(cells):
        if not _NOTATIONS[mark].fullmatch(cell):
            raise Unreadable(f"{place(k)} {_fault(cell, mark)}")
        text = cell.lower().translate(plain).replace("d", "e").replace("+-", "-")
        numbers.append(complex(_TRUTH.get(text) or re.sub(r"im?(?=\)?$)", "j", text)))
    array = np.array(numbers)
    return array if any(cell.endswith(("i", "j", "m", ")", "I", "J")) for cell in cells) else array.real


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
