"""When β ≤ γ: cost against error, and against the tail exponent."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from umlmc.study.analysis import cells
from umlmc.study.analysis.slow.comparison import SCHEMES, SHARES, SWEPT_AT
from umlmc.study.analysis.slow.summary import curve, select
from umlmc.study.publish import style

_TITLES = {
    "square": "Nested square: $β = γ$, $α = 1$",
    "probability": "Nested probability: $β = γ/2$, $α = 1$",
    "slow-bias": "Slow bias: $β = γ/2$, $α = 1/4$",
}
_LOOKS = dict(zip(style.SCHEMES, style.SERIES, strict=True))


def _quantiles(axes: Axes, rows: list[cells.Row], x: str, unit: float = 1) -> None:
    """Of one scheme's cost: the median, and in open markers the 99th percentile."""
    scheme = rows[0]["scheme"]
    places, median, high = np.transpose([(r[x], r["cost_50"], r["cost_99"]) for r in rows])
    name, look = style.SCHEMES[scheme], _LOOKS[scheme]
    if scheme == "mlmc":
        axes.plot(places, median / unit, label=name, **look)
        return
    axes.plot(places, median / unit, label=f"{name}, median", **look)
    faint: dict[str, Any] = {
        **look,
        "mfc": "white",
        "linewidth": 0.5,
        "markersize": 3.5,
        "mew": 0.7,
    }
    axes.plot(places, high / unit, label=f"{name}, 99th percentile", **faint)


def draw(rows: list[cells.Row]) -> Figure:
    style.use()
    figure = Figure(figsize=(style.WIDTH, 4.4))
    panels = figure.subplots(2, len(_TITLES))
    for (upper, lower), (problem, title) in zip(panels.T, _TITLES.items(), strict=True):
        for scheme in ("mlmc", *SCHEMES):
            _quantiles(upper, curve(rows, problem, scheme), "error_90")
        upper.set(xscale="log", yscale="log", title=title, xlabel="error, 90th percentile")
        swept = select(rows, problem=problem, tol=SWEPT_AT, law="tuned")
        (mlmc,) = select(swept, scheme="mlmc")
        for scheme in SCHEMES:
            _quantiles(lower, select(swept, scheme=scheme), "share", mlmc["cost_50"])
        lower.axhline(1, **_LOOKS["mlmc"] | {"marker": ""})
        lower.set(yscale="log", xlabel="tail exponent / $β$", xticks=SHARES)
    panels[0, 0].set_ylabel("cost")
    panels[1, 0].set_ylabel(f"cost / MLMC's, at RMS error {SWEPT_AT:g}")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        fontsize=8,
        columnspacing=1.2,
    )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quantiles", type=Path)
    parser.add_argument("output", type=Path, nargs="+")
    arguments = parser.parse_args()
    style.save(draw(cells.read_csv(arguments.quantiles)), arguments.output)


if __name__ == "__main__":
    main()
