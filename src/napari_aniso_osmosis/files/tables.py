"""Write columns as CSV that a spreadsheet reads as it was meant."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .drafts import replacing

Table = Mapping[str, Any]
_FORMULA = re.compile(r"\s*(?!-[\d.]+(e[-+]\d+)?$)[=+@-]")


def write_table(path: Path, tables: Sequence[Table]) -> None:
    """Write tables one below the other. Excel needs the byte-order mark."""
    with (
        replacing(path) as draft,
        draft.open(
            "w", encoding="utf-8-sig", errors="backslashreplace", newline=""
        ) as file,
    ):
        write_rows(file, tables, ",")


def read_table(path: Path) -> Table:
    """Read what `write_table` wrote, as text."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def write_rows(file: TextIO, tables: Sequence[Table], delimiter: str) -> None:
    """Write a heading and the rows. A table that lacks a column leaves it empty."""
    names = list(dict.fromkeys(name for table in tables for name in table))
    writer = csv.DictWriter(file, names, delimiter=delimiter)
    writer.writeheader()
    for table in tables:
        for row in zip(*table.values(), strict=True):
            writer.writerow(dict(zip(table, map(_cell, row), strict=True)))


def _cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"  # It would be run as a formula.
    return f"{value:.7g}" if isinstance(value, float | np.floating) else value
