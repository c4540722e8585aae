"""Whether a row or a column of numbers in a text table only numbers the others."""

import re

from ._cells import is_label

INDEX_NAMES = re.compile(r"|unnamed: ?0|#|index|idx|id|no\.?|nr\.?|row", re.IGNORECASE)
_WHOLE = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_LONG_RUN = 8  # So many consecutive whole numbers are no accident.


def counts_from(cells: list[str]) -> int | None:
    """The first of the cells, if they are consecutive whole numbers."""
    if cells and _WHOLE.fullmatch(cells[0]) and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0]))):
        return int(cells[0])
    return None


def is_index(cells: list[str]) -> bool:
    """Whether the cells could name rows: distinct whole numbers, or labels."""
    return len(set(cells)) == len(cells) and all(_WHOLE.fullmatch(cell) or is_label(cell) for cell in cells)


def counts_in_brackets(cells: list[str]) -> bool:
    """(1), (2), … number the columns of many a printed table, but are also how accounts write −1, −2, …"""
    return len(cells) > 1 and all(cell == f"({k})" for k, cell in enumerate(cells, 1))


def is_scale(cells: list[str], others: list[str]) -> bool:
    """Whether the cells look like wavelengths or years: they rise, and are many or unlike the `others`."""
    try:
        steps = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    unlike = all(map(_WHOLE.fullmatch, cells)) and not any(map(_WHOLE.fullmatch, others))
    return steps == sorted(set(steps)) and (unlike or len(cells) >= _LONG_RUN)


def is_numbering(cells: list[str], others: list[str]) -> bool | None:
    """Whether a row or column only numbers the `others`, as pandas does from 0. None if that cannot be told."""
    first = counts_from(cells)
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
