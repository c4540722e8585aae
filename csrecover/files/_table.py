"""Text tables as spreadsheets, pandas, R, NumPy and MATLAB save them: finding the numbers among the labels."""

import re
from collections import Counter
from pathlib import Path
from typing import IO

from ._cells import is_label, is_missing, is_number, values
from ._contents import Contents
from ._guards import Unreadable, pick
from ._rows import SAMPLE, Row, split
from ._text import read_text

_INDEX_NAMES = re.compile(r"|unnamed: ?0|#|index|idx|id|no\.?|nr\.?|row", re.IGNORECASE)
_WHOLE = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_LONG_RUN = 8  # So many consecutive whole numbers are no accident.


def read(
    path: Path, kind: str, name: str | None, *, decimal: str | None, header: bool | None, index: bool | None
) -> Contents:
    rows, separator = split(read_text(path), decimal)
    start = _first_data_row(rows)
    headed = _header(rows, start) is not None
    if (header and not headed) or (header is None and _labels_the_columns(rows[start:], headed)):
        start += 1
    body, names = rows[start:], _header(rows, start)
    if not body:
        raise Unreadable("the table has a header and no numbers below it")
    width = max(len(row.cells) for row in body)
    if names and len(names) == width - 1 and (index or all(row.quoted or is_label(_cell(row, 0)) for row in body)):
        names = ["", *names]  # R quotes the index, and leaves out its name.
    if name is None:
        columns = _data_columns(body, names, max(width, len(names or ()) * (separator != " ")), index)
        _require_complete(body, columns)
    else:
        columns = [_picked_column(name, names, width)]

    def place(k: int) -> str:
        return f"line {body[k // len(columns)].line}, column {columns[k % len(columns)] + 1}"

    padded = (row.cells + [""] * (columns[-1] + 1 - len(row.cells)) for row in body)
    cells = [cells[column] for cells in padded for column in columns]
    return Contents(values(cells, decimal, separator, place).reshape(len(body), len(columns)), padded=True)


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    """Bare numbers with all their digits. Whole ones get a point too, so that no row can pass for a header."""
    array = contents.array
    if array.ndim > 2:
        raise ValueError(f"a text table has at most two axes, and the array has shape {array.shape}; use .npy or .mat")
    separator = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    spell = (lambda z: f"{z.real!r}{z.imag:+}j") if array.dtype.kind == "c" else lambda x: repr(float(x))
    for row in array if array.ndim == 2 else array.reshape(-1, 1):
        stream.write(f"{separator.join(map(spell, row.tolist()))}\n".encode())


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _pattern(row: Row) -> tuple[bool, ...]:
    return tuple(map(is_number, row.cells))


def _first_data_row(rows: list[Row]) -> int:
    """Where the titles and headers end. A damaged row counts as data, so that it is reported and not dropped."""
    patterns = [pattern for pattern in map(_pattern, reversed(rows[-SAMPLE:])) if any(pattern)]
    if not patterns:
        last = f" (line {rows[-1].line} is {' '.join(rows[-1].cells)[:40]!r})" if rows else ""
        raise Unreadable(f"the text has no row of numbers{last}")
    # Weighted by their numbers, so that a few lines of export details do not outvote a short table.
    counts = Counter(patterns)
    usual = max(counts, key=lambda pattern: counts[pattern] * sum(pattern))
    start = next(k for k, row in enumerate(rows) if _pattern(row) == usual or _has_only_values(row))
    while start and rows[start - 1].line == rows[start].line - 1 and _is_damaged(rows[start - 1], usual):
        start -= 1
    return start


def _has_only_values(row: Row) -> bool:
    units = len(row.cells) > 1 and set(row.cells) == {"-"}
    return not units and all(is_number(cell) or is_missing(cell) for cell in row.cells)


def _is_damaged(row: Row, usual: tuple[bool, ...]) -> bool:
    if len(usual) == 1:  # A slip such as "1..5", "12kg" or "about 1.5", but no title such as "Run 15"
        slip = r"[-+(]?[.,]?\d\S*|\S+ -?\d+[.,]\d+|-?\d+[.,]\d+ \S+"
        return re.fullmatch(slip, " ".join(row.cells)) is not None
    return (len(row.cells) == len(usual) and any(_pattern(row))) or 2 * sum(_pattern(row)) > max(sum(usual), 2)


def _header(rows: list[Row], start: int) -> list[str] | None:
    """The names of the columns: the row above the data that is as wide as they are, passing over a row of units."""
    width = len(rows[min(start, len(rows) - 1)].cells)
    fitting = [row.cells for row in rows[max(start - 2, 0) : start] if len(row.cells) >= max(width - 1, min(width, 2))]
    if len(fitting) == 2 and all(re.fullmatch(r"|[(\[].*[)\]]", cell) for cell in fitting[1]):
        return fitting[0]
    return fitting[-1] if fitting else None


def _counts_from(cells: list[str]) -> int | None:
    """The first of the cells, if they are consecutive whole numbers."""
    if cells and _WHOLE.fullmatch(cells[0]) and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0]))):
        return int(cells[0])
    return None


def _is_index(cells: list[str]) -> bool:
    """Whether the cells could name rows: distinct whole numbers, or labels."""
    return len(set(cells)) == len(cells) and all(_WHOLE.fullmatch(cell) or is_label(cell) for cell in cells)


def _labels_the_columns(rows: list[Row], headed: bool) -> bool:
    """Whether the first row, though it has numbers, is a header."""
    top, below = rows[0].cells, rows[1:]
    if not below or not top:
        return False
    if len(top) > 1 and not is_number(top[0]):  # The corner above an index
        side = [_cell(row, 0) for row in below]
        if _INDEX_NAMES.fullmatch(top[0]) and _is_index(side) and (len(side) > 1 or side == ["0"]):
            return _counts_from(side) is not None or _counts_from(top[1:]) is not None or is_label(side[0])
        top, below = top[1:], [Row(row.line, row.cells[1:]) for row in below]
    if headed:
        return False
    verdict = _is_numbering(top, [cell for row in below[:SAMPLE] for cell in row.cells if is_number(cell)])
    if verdict is None:
        raise Unreadable(
            f"line {rows[0].line} ({', '.join(top[:3])}{', …' * (len(top) > 3)}) may number the columns or hold data; "
            "say which with --header or --no-header (in Python, header=)"
        )
    return verdict


def _is_numbering(cells: list[str], others: list[str]) -> bool | None:
    """Whether a row or column only numbers the `others`, as pandas does from 0. None if that cannot be told."""
    first = _counts_from(cells)
    if first is None or not others:
        return False
    if first != 0:
        return None if len(cells) >= _LONG_RUN else False
    if not any(map(_WHOLE.fullmatch, others)):
        # A program that writes 2.0, 1.50 or seventeen digits would not have written a value as a bare 0.
        padded = any(re.search(r"[.,](\d*0|\d{16,})(e|$)", cell, re.IGNORECASE) for cell in others)
        return True if padded or len(cells) > 2 else None
    if len(cells) > 3 and set(others) <= {"-1", "0", "1"}:
        return True
    return None if len(cells) > 2 else False


def _data_columns(body: list[Row], names: list[str] | None, width: int, index: bool | None) -> list[int]:
    """All columns but an index, those that hold only labels, and empty ones at the left."""

    def is_text(column: int) -> bool:
        cells = (_cell(row, column) for row in body)
        return all(is_label(cell) or is_missing(cell) for cell in cells) and any(
            is_label(_cell(row, column)) for row in body
        )

    # Without a header, only the first column may be labels: text elsewhere is more likely a slip.
    columns = [column for column in range(width) if not ((names or column == 0) and is_text(column))]
    while columns and not any(_cell(row, columns[0]) for row in body) and not (names or [""] * width)[0]:
        columns.pop(0)
    if len(columns) > 1 and columns[0] == 0 and (index or (index is None and _has_index(body, names))):
        columns.pop(0)
    if not columns:
        raise Unreadable("the table has no column of numbers")
    return columns


def _has_index(body: list[Row], names: list[str] | None) -> bool:
    side = [_cell(row, 0) for row in body]
    verdict: bool | None
    if names and len(names) >= len(body[0].cells):
        verdict = (_is_index(side) and _INDEX_NAMES.fullmatch(names[0]) is not None) or (False if names[0] else None)
    elif names and len(side) > 1 and _counts_from(side) in (0, 1):
        verdict = None  # A header that leaves out the index, or a title that happens to have that many words
    else:
        verdict = len(side) > 2 and _is_numbering(side, [cell for row in body[:SAMPLE] for cell in row.cells[1:]])
    if verdict is None:
        raise Unreadable(
            f"the first column ({', '.join(side[:3])}, …) may number the rows or hold data; "
            "say which with --index or --no-index (in Python, index=)"
        )
    return verdict


def _require_complete(body: list[Row], columns: list[int]) -> None:
    longest = max(body, key=lambda row: len(row.cells))
    for row in body:
        if len(row.cells) <= columns[-1] < len(longest.cells) and len(columns) > 1:
            if words := [cell for cell in longest.cells[columns[0] :] if cell and not is_number(cell)]:
                raise Unreadable(f"line {longest.line} has {words[0][:40]!r}, which is not a plain number")
            raise Unreadable(
                f"line {row.line} ends after column {len(row.cells)} and line {longest.line} after column "
                f"{len(longest.cells)}; a value is missing{', or the file is cut off' * (row is body[-1])}"
            )


def _picked_column(name: str, names: list[str] | None, width: int) -> int:
    labels = (names or [])[:width]
    for fold in (str, str.casefold):
        matches = [column for column, label in enumerate(labels) if fold(label) == fold(name)]
        if len(matches) > 1:
            raise Unreadable(f"several columns are named {name!r}; pick one by its number")
        if matches:
            return matches[0]
    numbered = {str(column + 1): labels[column][:20] if column < len(labels) else "" for column in range(width)}
    return int(pick(numbered, name, "column")) - 1
