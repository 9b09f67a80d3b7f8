"""Set a simulation beside a formula, and beside a wrong formula that it must be able to reject."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from IPython.display import display
from matplotlib import pyplot

from umlmc.numerics.jit import Floats
from umlmc.study.publish import style
from umlmc.support.text import Printable, Table

AGREE = 4.5  # standard errors: a true formula fails one check in 150,000
REJECT = 6.0
_TELLING = "fits; wrong one does not"


class Measured(NamedTuple):
    value: float
    error: float

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * factor)

    def distance(self, claim: float) -> float:
        """In standard errors, allowing for rounding."""
        return abs(self.value - claim) / (self.error + 1e-12 * abs(claim) + 1e-300)

    def written(self, number: float) -> str:
        """`number`, down to the first digit of the error, or to four digits if there is none."""
        if not self.error > 1e-12 * abs(self.value):
            return f"{number:.4g}"
        decimals = -math.floor(math.log10(float(f"{self.error:.0e}")))
        return f"{number:z.{max(decimals, 0)}f}"

    def __str__(self) -> str:
        exact = not self.error > 1e-12 * abs(self.value)
        return self.written(self.value) + ("" if exact else f" ± {self.written(self.error)}")


Comparison = tuple[Measured, float, float]
"""A simulation, the formula, and the wrong formula."""


def mean_of(sample: Floats) -> Measured:
    return Measured(float(sample.mean()), float(sample.std(ddof=1)) / len(sample) ** 0.5)


def variance_of(sample: Floats) -> Measured:
    return mean_of((sample - sample.mean()) ** 2).times(len(sample) / (len(sample) - 1))


class _Shown(Printable):
    """nbval compares both forms of this: the text and the HTML."""

    def __init__(self, title: str, cells: Table, note: str) -> None:
        self.title, self.cells, self.note = title, cells, note

    def _parts(self) -> tuple[Sequence[str], Table, Sequence[str]]:
        return [self.title, self.note] if self.note else [self.title], self.cells, ()

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        lines = [
            '<table class="docutils">',  # the class that Sphinx's themes style
            f"<caption>{html.escape(self.title)}</caption>",
            f"<thead>{row('th', self.cells[0])}</thead>",
            "<tbody>",
            *(row("td", cells) for cells in self.cells[1:]),
            "</tbody>",
            "</table>",
        ]
        return "\n".join([*lines, f"<p>{html.escape(self.note)}</p>"] if self.note else lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return str(value)


def _show(
    title: str, heading: Sequence[str], rows: Iterable[tuple[object, Iterable[object]]], note: str
) -> None:
    cells = [["", *heading]]
    for label, values in rows:
        name = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        cells.append([name, *map(_cell, values)])
        if len(cells[-1]) != len(cells[0]):
            raise ValueError(f"row {name} needs one value for each of {list(heading)}")
    display(_Shown(title, cells, note))  # type: ignore[no-untyped-call]


def table(title: str, heading: Sequence[str], rows: Mapping[Any, Iterable[object]]) -> None:
    """Show each of `rows` after its label, with floats to four digits."""
    _show(title, heading, rows.items(), "")


def _compare(title: str, rows: Sequence[tuple[object, Comparison]], mistake: str) -> None:
    shown = []
    for label, (seen, right, wrong) in rows:
        assert seen.distance(right) < AGREE, f"{label}: the formula, {right}, does not fit {seen}"
        verdict = _TELLING if seen.distance(wrong) > REJECT else "fits"
        shown.append((label, [str(seen), seen.written(right), seen.written(wrong), verdict]))
    assert any(cells[-1] == _TELLING for _, cells in shown), "the check has no power"
    heading = ["simulated", "formula", "wrong formula", "verdict"]
    _show(title, heading, shown, f"The formula fits. The wrong one is ruled out: {mistake}.")


def compare(title: str, rows: Mapping[Any, Comparison], *, wrong: str) -> None:
    """Show `rows`. Each must fit its formula, and one must reject the formula that is `wrong`."""
    _compare(title, list(rows.items()), wrong)


def check(
    title: str,
    labels: Sequence[object],
    measured: Sequence[Measured],
    formula: Sequence[float],
    wrong: Sequence[float],
    mistake: str,
) -> None:
    """`compare`, given by columns, and with a plot."""
    rows = zip(measured, formula, wrong, strict=True)
    _compare(title, list(zip(map(str, labels), rows, strict=True)), mistake)

    style.use()
    _, (plain, scaled) = pyplot.subplots(1, 2, figsize=(8, 2.6), dpi=90)
    x, (values, errors) = np.arange(len(labels)), np.transpose(measured)
    plain.errorbar(x, values, 2 * errors, fmt="ko", label="simulated ± 2 s.e.")
    for claims, marker, name in ((formula, "C0_", "formula"), (wrong, "C3x", "wrong")):
        plain.plot(x, claims, marker, markersize=9, label=name)
        scaled.plot(x, list(map(Measured.distance, measured, claims)), marker, markersize=9)
    every = np.concatenate([values, formula, wrong])
    plain.set(title=title, yscale="log" if 0 < 20 * every.min() < every.max() else "linear")
    plain.legend(fontsize=8, frameon=True)
    scaled.axhspan(0, AGREE, color="0.9")
    scaled.set_yscale("symlog", linthresh=10)
    scaled.set(title="Distance from the simulation, in standard errors", ylim=(0, None))
    for axes in (plain, scaled):
        axes.set_xticks(x, [str(label) for label in labels], rotation=25, ha="right")
    pyplot.show()
