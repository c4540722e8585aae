"""The constants that were fitted to restorations. ``benchmarks/fit_constants.py`` writes their table."""

import csv
from pathlib import Path

TABLE = Path(__file__).with_name("fitted.csv")

with TABLE.open(encoding="utf-8") as _file:
    FITTED = {row["name"]: float(row["value"]) for row in csv.DictReader(_file)}
