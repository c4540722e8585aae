"""Numbers in brackets are negatives in accounts, and standard errors in papers. Their places tell which."""

import re

from ._rows import Row

_BRACKETED = re.compile(r"\([^ij]+\)", re.IGNORECASE)
_ERROR_LABEL = re.compile(r"\W*(?:s\.?[ed]\.?m?|std.*|stand.*|.*err.*|[tp](?:\W.*)?)?\W*", re.IGNORECASE)


def like_errors(body: list[Row], columns: list[int]) -> str:
    """Where brackets stand as errors do, in rows or columns of their own that follow the values. Empty if nowhere."""
    if not any(cell.startswith("(") for row in body for cell in row.cells):
        return ""
    marks = [[_BRACKETED.fullmatch(row.cell(column)) is not None for column in columns] for row in body]
    rows = _lines_of_their_own(marks)
    # A row that has its own label, such as "Costs", is no appendage of the one above.
    unlabelled = all(_ERROR_LABEL.fullmatch("".join(body[k].cells[: columns[0]])) for k in rows)
    if rows and unlabelled and (len(columns) > 1 or 2 * len(rows) == len(body) > 2):
        return f"line {body[rows[0]].line}"
    places = _lines_of_their_own([list(column) for column in zip(*marks, strict=True)])
    return f"column {columns[places[0]] + 1}" if places and len(body) > 1 else ""


def _lines_of_their_own(marks: list[list[bool]]) -> list[int]:
    """The lines with brackets, provided that each has nothing else, and follows one that has none."""
    marked = [k for k, line in enumerate(marks) if any(line)]
    return marked if all(k and all(marks[k]) and not any(marks[k - 1]) for k in marked) else []
