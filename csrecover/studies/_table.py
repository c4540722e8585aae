"""Results that are tables: aligned text in a terminal, HTML in a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._result import Result, brief, html_table

Row = dict[str, Any]

_FORMATS = {"snr": ".2f", "psnr": ".2f", "objective": ".8g", "gap": ".1e", "time": ".3g"}
_HEADINGS = {"snr": "SNR (dB)", "psnr": "PSNR (dB)", "nit": "iterations", "nprod": "products", "time": "seconds"}


class Table(Result):
    def _table(self) -> tuple[str, Sequence[Row]]:
        """The caption and the rows to show."""
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        caption, rows = self._table()
        header, *body = _cells(rows)
        return html_table(body, header, caption)


def as_text(caption: str, rows: Sequence[Row]) -> str:
    cells = _cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "\n".join([caption, *lines])


def _cells(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    return [[_HEADINGS.get(key, key) for key in rows[0]], *([_cell(*item) for item in row.items()] for row in rows)]


def _cell(key: str, value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, _FORMATS[key]) if key in _FORMATS else brief(value)
