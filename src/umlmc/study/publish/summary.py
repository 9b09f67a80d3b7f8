"""The few lines with which a run ends: what it showed, and what it left to the full scale."""

import argparse
import math
import statistics
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from umlmc.study.analysis import cells
from umlmc.support.files import read_json, write_atomically

_FAR = 0.15  # a gap between a prediction and a published value that no sampling error explains


def _published(folder: Path) -> list[cells.Row]:
    return [row for row in cells.read_csv(folder / "ire.csv") if row["published"]]


def _precision(rows: list[cells.Row]) -> str:
    """Half the width of the median 95% interval."""
    widths = (math.log(row["ire_high"] / row["ire_low"]) / 2 for row in rows)
    return f"{statistics.median(widths):.0%}"


def _agreement(rows: list[cells.Row], full: list[cells.Row]) -> Iterator[str]:
    if not rows:
        yield "This run has no cell at the paper's n of a million, so it tests no published value."
        return
    missed = [row for row in rows if not cells.agrees(row)]
    yield (
        f"{len(rows) - len(missed)} of the {len(rows)} published efficiencies agree with this run, "
        "given the sampling error of both. The intervals are 95%, so chance alone would leave out "
        f"about {0.05 * len(rows):.0f}."
    )
    far = [row for row in missed if not cells.within([row], "predicted", _FAR)]
    if groups := Counter(f"{row['model']} with {row['estimator']}" for row in far):
        yield (
            f"Of the other {len(missed)}, Theorem 7's prediction also misses {len(far)} by more "
            f"than {_FAR:.0%}, so more runs would not help: {', '.join(groups)}."
        )
    close = (
        f"{cells.within(rows, 'ire', 0.03)} are within 3% of the published value, and "
        f"{rows[0]['replications']:,} runs measure a cell to about {_precision(rows)}."
    )
    if full:
        close += (
            f" The full scale's {full[0]['replications']:,} measure it to {_precision(full)}, and "
            f"put {cells.within(full, 'ire', 0.03)} within 3%."
        )
    yield close


def summary(own: Path, reported: Path, report: Path | None) -> str:
    """`own` has this run's figures, and `reported` those that the report takes its cells from."""
    record, borrows = read_json(own / "record.json"), reported != own
    lines = [*_agreement(_published(own), _published(reported) if borrows else [])]
    if report and borrows:
        lines.append(
            f"In {report}, the figure of IRE against n, the tables of IRE and of the misses, and "
            f"the baseline of our own gains come from the committed full scale, in {reported}/. "
            f"Its other figures and tables come from this run, whose own cells are in {own}/."
        )
    if borrows:
        hours = read_json(reported / "record.json")["cpu_hours"]
        lines.append(
            f"The full scale took {hours:.1f} processor hours, against {record['cpu_hours']:.2g} "
            "for this run's cells. To repeat it, add --config scale=full."
        )
    items = (textwrap.fill(line, 96, initial_indent="- ", subsequent_indent="  ") for line in lines)
    return "\n".join([f"What the {record['scale']} scale showed:", *items, ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("own", "reported", "output"):
        parser.add_argument(name, type=Path)
    parser.add_argument("report", type=Path, nargs="?")
    arguments = parser.parse_args()
    write_atomically(arguments.output, summary(arguments.own, arguments.reported, arguments.report))


if __name__ == "__main__":
    main()
