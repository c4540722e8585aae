"""Text tables as spreadsheets, pandas, R, NumPy and MATLAB save them: finding the numbers among the labels.

`read` makes its guesses in the order that docs/tables.md lists, and none is taken back.
"""

import re
import warnings
from bisect import bisect
from itertools import pairwise
from pathlib import Path
from typing import IO

from ._brackets import like_errors
from ._cells import is_label, values
from ._columns import data_columns, picked_column, require_complete
from ._contents import Contents
from ._guards import Unreadable
from ._headings import column_names, first_data_row, labels_the_columns, numbers_the_columns
from ._rows import Row, split
from ._text import read_text

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NAMED_GAPS = 5  # lines in one message


def read(
    path: Path, kind: str, name: str | None, *, decimal: str | None, header: bool | None, index: bool | None
) -> Contents:
    rows, empty, separator = split(read_text(path, name), decimal, index)
    start = first_data_row(rows)
    headed = column_names(rows, start) is not None
    if (header and (not headed or numbers_the_columns(rows[start].cells))) or (
        header is None and labels_the_columns(rows[start:], headed)
    ):
        start += 1
    body, names = rows[start:], column_names(rows, start)
    if not body:
        raise Unreadable("the table has a header and no numbers below it")
    width = max(len(row.cells) for row in body)
    if names and len(names) == width - 1 and (index or all(row.quoted or is_label(row.cell(0)) for row in body)):
        names = ["", *names]  # R quotes the index, and leaves out its name.
    if name is None:
        columns = data_columns(body, names, max(width, len(names or ()) * (separator != " ")), index, path)
        require_complete(body, columns)
    else:
        columns = [picked_column(name, names, width)]

    if len(body) > 1 and _SUMMARY.fullmatch(label := body[-1].cell(0)) and is_label(body[0].cell(0)):
        warnings.warn(f"{path}: line {body[-1].line} is labelled {label!r}, but is read as data", stacklevel=4)

    def place(k: int) -> str:
        return f"line {body[k // len(columns)].line}, column {columns[k % len(columns)] + 1}"

    padded = (row.cells + [""] * (columns[-1] + 1 - len(row.cells)) for row in body)
    cells = [cells[column] for cells in padded for column in columns]
    numbers = values(cells, decimal, separator, place).reshape(len(body), len(columns))
    if where := like_errors(body, columns):
        message = f"{path}: the brackets in {where} are read as minus signs; if they hold errors, take those out"
        warnings.warn(message, stacklevel=4)
    if gaps := _gaps(body, empty):
        if width == 1 and gaps[0].quoted:  # This is how pandas writes a missing value.
            raise Unreadable(f"line {gaps[0].line}, column 1 is empty; fill in the missing value")
        lines = ", ".join(str(row.line) for row in gaps[:_NAMED_GAPS]) + ", …" * (len(gaps) > _NAMED_GAPS)
        which = f"line {lines} is" if len(gaps) == 1 else f"{len(gaps):,} rows (line {lines}) are"
        warnings.warn(f"{path}: {which} empty and left out, so the later samples move up", stacklevel=4)
    return Contents(numbers, padded=True)


def _gaps(body: list[Row], empty: list[Row]) -> list[Row]:
    """The empty rows among the data, beyond the spacing that follows every row."""
    lines = [row.line for row in empty]
    places = [bisect(lines, row.line) for row in body]
    runs = [empty[first:last] for first, last in pairwise(places)]
    spacing = min(map(len, runs), default=0)
    if len(runs) == 1:  # One run is no pattern, unless it comes again after the last row.
        spacing = min(spacing, len(empty) - places[-1])
    return [row for run in runs for row in run[spacing:]]


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    """Bare numbers with all their digits. Whole ones get a point too, so that no row can pass for a header."""
    array = contents.array
    if array.ndim > 2:
        raise ValueError(f"a text table has at most two axes, and the array has shape {array.shape}; use .npy or .mat")
    separator = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    spell = (lambda z: f"{z.real!r}{z.imag:+}j") if array.dtype.kind == "c" else lambda x: repr(float(x))
    for row in array if array.ndim == 2 else array.reshape(-1, 1):
        stream.write(f"{separator.join(map(spell, row.tolist()))}\n".encode())
