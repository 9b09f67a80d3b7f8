"""ire.csv: one row for each cell of the experiment."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from umlmc.support.files import write_atomically

Row = dict[str, Any]
PAPERS_N, PAPERS_RUNS = 10**6, 10**5  # behind each published value


def _parsed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text or None


def read_csv(path: Path) -> list[Row]:
    """Rows with numbers as numbers, and None for what is blank. Model names stay text."""
    rows = csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig")))
    return [{key: v if key == "model" else _parsed(v) for key, v in row.items()} for row in rows]


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    text, rows = io.StringIO(), list(rows)
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A mean is compared with a reference far more closely than anything else is known.
        digits = {key: 12 if key in ("mean", "reference") else 6 for key in row}
        writer.writerow(
            {k: f"{v:.{digits[k]}g}" if isinstance(v, float) else v for k, v in row.items()}
        )
    write_atomically(path, text.getvalue())


def published() -> dict[tuple[str, str, str], float]:
    """Table 1 of Vihola (2018), at n = 10⁶. Its coupled sum is our coupled-sum-all-levels."""
    names = {"coupled-sum": "coupled-sum-all-levels"}
    rows = read_csv(Path(__file__).with_name("published.csv"))
    return {
        (r["model"], str(names.get(r["estimator"], r["estimator"])), r["scheme"]): r["ire"]
        for r in rows
    }


def within(rows: Iterable[Row], column: str, share: float) -> int:
    """How many published cells `column` is within `share` of."""
    return sum(abs(row[column] / row["published"] - 1) <= share for row in rows if row["published"])


def agrees(row: Row) -> bool:
    """Whether the published value is in a cell's 95% interval, widened for the paper's error."""
    widening = math.sqrt(1 + row["replications"] / PAPERS_RUNS)
    low, high = ((row[end] / row["ire"]) ** widening for end in ("ire_low", "ire_high"))
    return bool(low <= row["published"] / row["ire"] <= high)
