"""Where a study's table goes: the terminal, JSON, CSV, LaTeX and a picture."""

from typing import Any

import click

from ._outputs import Outputs
from ._report import Record, show_json


class TableReport:
    """It takes its own options out of `options`, and claims its files."""

    def __init__(self, inputs: list[str | None], options: dict[str, Any]) -> None:
        self._outputs = Outputs(inputs, options.pop("overwrite"))
        self._picture, self._csv, self._latex, self._json = map(
            options.pop, ("picture", "csv_path", "latex", "as_json")
        )
        self._outputs.claim_picture(self._picture)
        self._outputs.claim(self._csv)
        self._outputs.claim(self._latex)

    def deliver(self, result: Any, text: str, summary: Record, **drawing: Any) -> None:
        if self._csv is not None:
            self._outputs.save_csv(self._csv, result.rows)
        if self._latex is not None:
            self._outputs.save_text(self._latex, result.to_latex())
        if self._picture is not None:
            self._outputs.save_picture(self._picture, result.plot(**drawing))
        if self._json:
            show_json(summary | {"rows": result.rows})
        else:
            click.echo(text)
