"""Reports as CSV tables, with one record in each row."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ._output import replacing


def write_records(path: Path, records: Sequence[Mapping[str, Any]], overwrite: bool) -> None:
    """The columns are all the keys that occur. What is missing or not finite is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for record in records for key in record)))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in record.items()} for record in records)
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"  # Excel knows UTF-8 only by its mark.
    with replacing(path, overwrite) as stream:
        stream.write(text.getvalue().encode(encoding, errors="replace"))


def _cell(value: Any) -> Any:
    """A spreadsheet would run a name such as =1+1.png as a formula. An apostrophe keeps it text."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return f"'{value}" if formula else value
