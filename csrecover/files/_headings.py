"""The top of a text table: where its titles end, and which row names the columns."""

import re
from collections import Counter

from ._cells import is_label, is_missing, is_number
from ._guards import Unreadable
from ._numbering import INDEX_NAMES, counts_from, counts_in_brackets, is_index, is_numbering, is_scale
from ._rows import SAMPLE, Row

_UNIT = re.compile(r"-?|[(\[].*[)\]]")


def _pattern(row: Row) -> tuple[bool, ...]:
    return tuple(map(is_number, row.cells))


def first_data_row(rows: list[Row]) -> int:
    """Where the titles and headers end. A damaged row counts as data, so that it is reported and not dropped."""
    patterns = [pattern for pattern in map(_pattern, reversed(rows[-SAMPLE:])) if any(pattern)]
    if not patterns:
        last = f" (line {rows[-1].line} is {' '.join(rows[-1].cells)[:40]!r})" if rows else ""
        raise Unreadable(f"the text has no row of numbers{last}")
    # Weighted by their numbers, so that a few lines of export details do not outvote a short table.
    counts = Counter(patterns)
    usual = max(counts, key=lambda pattern: counts[pattern] * sum(pattern))
    start = next(k for k, row in enumerate(rows) if _pattern(row) == usual or _has_only_values(row))
    while (
        start
        and rows[start - 1].last_line == rows[start].line - 1
        and (_is_damaged(rows[start - 1], usual) or _differs_by_a_note(rows, start - 1))
    ):
        start -= 1
    return start


def _has_only_values(row: Row) -> bool:
    units = row.cells.count("-") > 1 and set(row.cells) <= {"-", ""}
    return not units and all(is_number(cell) or is_missing(cell) for cell in row.cells)


def _differs_by_a_note(rows: list[Row], k: int) -> bool:
    """Whether row k has its numbers where the next has. A first line such as "2024 results" is a title all the same."""
    pattern = rows[k].pattern()
    return pattern == rows[k + 1].pattern() and len(pattern) > (k == 0)


def _is_damaged(row: Row, usual: tuple[bool, ...]) -> bool:
    if len(row.cells) > 1 and all(_UNIT.fullmatch(cell) for cell in row.cells):
        return False
    if len(usual) == 1:  # A slip such as "1..5", "12kg" or "about 1.5", but no title such as "Run 15"
        slip = r"[-+(]?[.,]?\d\S*|\S+ -?\d+[.,]\d+|-?\d+[.,]\d+ \S+"
        return re.fullmatch(slip, " ".join(row.cells)) is not None
    return (len(row.cells) == len(usual) and any(_pattern(row))) or 2 * sum(_pattern(row)) > max(sum(usual), 2)


def column_names(rows: list[Row], start: int) -> list[str] | None:
    """The names of the columns: the row above the data that is as wide as they are, passing over a row of units."""
    width = len(rows[min(start, len(rows) - 1)].cells)
    fitting = [row.cells for row in rows[max(start - 2, 0) : start] if len(row.cells) >= max(width - 1, min(width, 2))]
    if len(fitting) == 2 and all(map(_UNIT.fullmatch, fitting[1])):
        return fitting[0]
    return fitting[-1] if fitting else None


def numbers_the_columns(cells: list[str]) -> bool:
    """Whether the row may be a header even below another."""
    numbers = [cell for cell in cells if is_number(cell)]
    cornered = bool(cells and INDEX_NAMES.fullmatch(cells[0]))
    return counts_in_brackets(numbers) or (cornered and len(numbers) > 1 and counts_from(numbers) == 0)


def labels_the_columns(rows: list[Row], headed: bool) -> bool:
    """Whether the first row, though it has numbers, is a header."""
    top = rows[0].cells
    if len(rows) < 2 or not top:
        return False
    shown = [cell for cell in top if is_number(cell)]
    verdict = None if counts_in_brackets(shown) else _is_header(top, rows[1:], headed)
    if verdict is None:
        raise Unreadable(
            f"line {rows[0].line} ({', '.join(shown[:3])}{', …' * (len(shown) > 3)}) may number the columns or hold "
            "data; say which with --header or --no-header (in Python, header=)"
        )
    return verdict


def _is_header(top: list[str], below: list[Row], headed: bool) -> bool | None:
    cornered = len(top) > 1 and not is_number(top[0])  # The corner above an index
    others = [cell for row in below[:SAMPLE] for cell in row.cells[cornered:] if is_number(cell)]
    if cornered and INDEX_NAMES.fullmatch(top[0]):
        side = [row.cell(0) for row in below]
        if is_index(side) and (len(side) > 1 or side == ["0"]):
            if not is_label(side[0]) or (top[0] and not headed and not all(map(is_number, top[1:]))):
                return counts_from(side) is not None or counts_from(top[1:]) is not None or is_label(side[0])
            # Above labels, the corner may also be one of them, or a missing one.
            if headed:
                return None if numbers_the_columns(top) else False
            return counts_from(top[1:]) is not None or is_scale(top[1:], others) or None
    return False if headed else is_numbering(top[cornered:], others)
