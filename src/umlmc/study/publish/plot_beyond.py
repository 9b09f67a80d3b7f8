"""Error against cost: the paper's single-term estimator, its best cell, and ours."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from umlmc.study.analysis import cells
from umlmc.study.publish import style

_MODELS = {"gbm": "gBM", "cir": "CIR", "heston": "Heston", "modified-gbm": "Modified gBM"}
_STEPS = {
    "paper": "Paper's single term",
    "scheme": "+ a better scheme",
    "first-level": "+ first level",
    "sobol": "+ Sobol points",
    "estimate": "estimate(), pilot included",
}


def draw(steps: list[cells.Row], gains: list[cells.Row]) -> Figure:
    style.use()
    figure = Figure(figsize=(style.WIDTH, 2.7))
    panels = figure.subplots(1, len(_MODELS))
    looks = [style.SERIES[k] for k in (0, 1, 3, 2, 4)]
    for axes, (model, title) in zip(panels, _MODELS.items(), strict=True):
        best = next(row["best_ire"] for row in gains if row["model"] == model)
        costs = np.array([1e4, 1e7])
        axes.plot(
            costs,
            np.sqrt(best / costs),
            color="0.75",
            lw=2,
            label="Paper's best estimator, measured",
        )
        for (step, label), look in zip(_STEPS.items(), looks, strict=True):
            own = [row for row in steps if (row["model"], row["step"]) == (model, step)]
            cost, rmse, least, most = np.transpose(
                sorted((r["cost"], r["rmse"], r["rmse_least"], r["rmse_most"]) for r in own)
            )
            lone = {"linestyle": "none", "markersize": 4.5, "mfc": "none"} if len(own) == 1 else {}
            axes.plot(cost, rmse, label=label, **look | lone)
            if len(own) > 1:
                axes.vlines(cost, least, most, color=look["color"], linewidth=0.6)
        axes.set(xscale="log", yscale="log", title=title, xlabel="cost (time steps)")
        axes.set_xticks([1e4, 1e5, 1e6, 1e7])
    panels[0].set_ylabel("root mean squared error")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("steps", "gains"):
        parser.add_argument(name, type=Path)
    parser.add_argument("output", type=Path, nargs="+")
    arguments = parser.parse_args()
    steps, gains = map(cells.read_csv, (arguments.steps, arguments.gains))
    style.save(draw(steps, gains), arguments.output)


if __name__ == "__main__":
    main()
