"""The columns of a text table: which hold its numbers, and which one a name picks."""

import re
import warnings
from pathlib import Path

from ._cells import is_label, is_missing, is_number
from ._guards import Unreadable, pick
from ._numbering import INDEX_NAMES, counts_from, counts_in_brackets, is_index, is_numbering
from ._rows import SAMPLE, Row

_LABEL_NAMES = re.compile(r"(?:\w+[ _])?(?:name|label|note|comment|remark|description|tag|title)s?", re.IGNORECASE)


def data_columns(body: list[Row], names: list[str] | None, width: int, index: bool | None, path: Path) -> list[int]:
    """All columns but an index, those that hold labels, and empty ones."""
    # Without a header, only the first column may be labels: text elsewhere is more likely a slip.
    columns = [column for column in range(width) if not ((names or column == 0) and _is_text(body, column))]
    while columns and not any(row.cell(columns[0]) for row in body) and not (names or [""] * width)[0]:
        columns.pop(0)
    if len(columns) > 1 and columns[0] == 0 and (index or (index is None and _has_index(body, names))):
        columns.pop(0)
    # A header of numbers, such as wavelengths, promises numbers in every column.
    named = {column: names[column] for column in columns if names and column < len(names) and is_label(names[column])}
    empty = {column: name for column, name in named.items() if not any(row.cell(column) for row in body)}
    if len(empty) == len(columns):
        raise Unreadable("the table has no column of numbers")
    for column, name in empty.items():
        if not (_LABEL_NAMES.fullmatch(name) or INDEX_NAMES.fullmatch(name)):
            warnings.warn(f"{path}: column {column + 1} ({name[:40]!r}) is empty, and is left out", stacklevel=5)
    return [column for column in columns if column not in empty]


def _is_text(body: list[Row], column: int) -> bool:
    """Whether the column has no number, and labels for the most part. The rest may be such as "3M" or "10 mg"."""
    if any(is_number(row.cell(column)) for row in body):
        return False
    labels = [is_label(row.cell(column)) for row in body if not is_missing(row.cell(column))]
    return any(labels) and 2 * sum(labels) >= len(labels)


def _has_index(body: list[Row], names: list[str] | None) -> bool:
    side = [row.cell(0) for row in body]
    verdict: bool | None
    if counts_in_brackets(side):
        verdict = None
    elif names and len(names) >= len(body[0].cells):
        verdict = (is_index(side) and INDEX_NAMES.fullmatch(names[0]) is not None) or (False if names[0] else None)
    elif names and len(side) > 1 and counts_from(side) in (0, 1):
        verdict = None  # A header that leaves out the index, or a title that happens to have that many words
    else:
        verdict = len(side) > 2 and is_numbering(side, [cell for row in body[:SAMPLE] for cell in row.cells[1:]])
    if verdict is None:
        raise Unreadable(
            f"the first column ({', '.join(side[:3])}, …) may number the rows or hold data; "
            "say which with --index or --no-index (in Python, index=)"
        )
    return verdict


def require_complete(body: list[Row], columns: list[int]) -> None:
    longest = max(body, key=lambda row: len(row.cells))
    for row in body:
        if len(row.cells) <= columns[-1] < len(longest.cells) and len(columns) > 1:
            if words := [cell for cell in longest.cells[columns[0] :] if cell and not is_number(cell)]:
                raise Unreadable(f"line {longest.line} has {words[0][:40]!r}, which is not a plain number")
            raise Unreadable(
                f"line {row.line} ends after column {len(row.cells)} and line {longest.line} after column "
                f"{len(longest.cells)}; a value is missing{', or the file is cut off' * (row is body[-1])}"
            )


def picked_column(name: str, names: list[str] | None, width: int) -> int:
    labels = (names or [])[:width]
    for fold in (str, str.casefold):
        matches = [column for column, label in enumerate(labels) if fold(label) == fold(name)]
        if len(matches) > 1:
            raise Unreadable(f"several columns are named {name!r}; pick one by its number")
        if matches:
            return matches[0]
    numbered = {str(column + 1): labels[column][:20] if column < len(labels) else "" for column in range(width)}
    return int(pick(numbered, name, "column")) - 1
