"""Figure 1: IRE against n, measured, predicted and published."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from umlmc.study.analysis.cells import Row, read_csv
from umlmc.study.publish import style
from umlmc.support.files import read_json


def _panel(axes: Axes, rows: list[Row]) -> None:
    sizes = sorted({row["n"] for row in rows})
    for index, (scheme, look) in enumerate(zip(style.SCHEMES, style.SERIES, strict=True)):
        own = [row for row in rows if row["scheme"] == scheme]
        x = np.log10([row["n"] for row in own]) + 0.11 * (index - 2)
        ire, low, high, predicted = (
            np.array([row[key] for row in own])
            for key in ("ire", "ire_low", "ire_high", "predicted")
        )
        axes.plot(x, predicted, color=look["color"], linestyle=look["linestyle"])
        axes.vlines(x, low, high, color=look["color"], linewidth=0.6)
        axes.plot(x, ire, look["marker"], color=look["color"])
        for row in own:
            if row["published"]:
                place = np.log10(sizes[-1]) + 0.75 + 0.13 * (index - 2)
                axes.plot(place, row["published"], mfc="white", mew=0.7, **look)
    axes.axhline(rows[0]["limit"], color="0.8", linewidth=2, zorder=0)
    ticks = np.log10(sizes)
    names = [f"$10^{{{tick:.3g}}}$" for tick in ticks]
    published = any(row["published"] for row in rows)
    axes.set_xticks([*ticks, ticks[-1] + 0.75][: len(ticks) + published])
    axes.set_xticklabels([*names, "pub."][: len(ticks) + published])
    values = [row[key] for row in rows for key in ("ire", "predicted", "published") if row[key]]
    if values and max(values) > 2 * min(values):
        axes.set_yscale("log")
        steps = (1, 2, 5) if max(values) > 5 * min(values) else (1, 1.5, 2, 3, 4, 6, 8)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%.4g"))


def draw(rows: list[Row], labels: dict[str, str]) -> Figure:
    style.use()
    figure = Figure(figsize=(style.WIDTH, 0.7 + 1.75 * len(labels)))
    grid = figure.subplots(len(labels), len(style.ESTIMATORS), squeeze=False)
    for panels, (model, label) in zip(grid, labels.items(), strict=True):
        panels[0].set_ylabel(f"{label}: IRE", parse_math=False)
        for axes, estimator in zip(panels, style.ESTIMATORS, strict=True):
            if own := [r for r in rows if (r["model"], r["estimator"]) == (model, estimator)]:
                _panel(axes, own)
            else:
                axes.set_axis_off()
    for top, bottom, title in zip(grid[0], grid[-1], style.ESTIMATORS.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("$n$")
    schemes = zip(style.SCHEMES.values(), style.SERIES, strict=True)
    keys = [Line2D([], [], label=name, **look) for name, look in schemes]
    keys.append(Line2D([], [], label=r"Limit as $n \to \infty$", color="0.8", linewidth=2))
    figure.legend(
        handles=keys, loc="outside upper center", ncols=6, handlelength=2.6, columnspacing=1.2
    )
    figure.supxlabel(
        "Filled: measured, with 95% intervals. Lines: predicted by Theorem 7. "
        "Open (pub.): Vihola (2018), at $n = 10^6$.",
        fontsize=8,
    )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path)
    parser.add_argument("--models", type=Path, nargs="+", required=True)
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()
    labels = {f.name: read_json(f / "protocol.json")["label"] for f in arguments.models}
    style.save(draw(read_csv(arguments.cells), labels), arguments.output)


if __name__ == "__main__":
    main()
