"""The pilots' level statistics, and the distributions tuned to them."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from umlmc.study.experiment.settings import read_designs
from umlmc.study.publish import style
from umlmc.support.files import read_json
from umlmc.toolkit.moments import LevelMoments


def _row(panels: Sequence[Axes], folder: Path) -> None:
    pilot = read_json(folder / "levels.json")
    known = LevelMoments.from_pilots(pilot, read_json(folder / "mesh.json"))
    levels = np.arange(len(pilot["costs"]))
    means, variances, shares = panels
    errors = np.sqrt(known.variances[levels] / (len(pilot["means"]) * np.array(pilot["draws"])))
    means.plot(levels, np.abs(known.means[levels]), "ko-", label=r"$|\mathrm{E}\,\Delta_\ell|$")
    means.plot(levels, 2 * errors, ":", color="0.4", label="2 standard errors")
    variances.plot(levels, known.variances[levels], "ko-", label=r"var $\Delta_\ell$")
    if known.features is not None:
        shown = range(known.mesh_depth - 1)
        rest = [known.coupled((level, known.mesh_depth)).covariance[0, 0] for level in shown]
        variances.plot(rest, "s--", color="0.4", mfc="white", label=r"var$(Y - Y_\ell)$")
    designs = {d.estimator: d for d in read_designs(read_json(folder / "tuning.json"))}
    for (name, label), look in zip(style.ESTIMATORS.items(), style.SERIES[1:], strict=True):
        if design := designs.get(name):
            kept = [level for level in design.levels(len(levels))[1:] if level <= 10]
            shares.plot(kept, design.mean_counts(len(kept)), label=label, **look)
    for axes in panels:
        axes.set(yscale="log", xticks=levels[::2])
    shares.set(xlim=(-0.5, 10.5))
    means.set_ylabel(read_json(folder / "protocol.json")["label"], parse_math=False)


def draw(folders: list[Path]) -> Figure:
    style.use()
    figure = Figure(figsize=(style.WIDTH, 0.5 + 1.6 * len(folders)))
    grid = figure.subplots(len(folders), 3, squeeze=False)
    for panels, folder in zip(grid, folders, strict=True):
        _row(panels, folder)
    grid[0, 2].set_ylim(top=2e3)  # room for the legend
    titles = ("Means", "Variances", r"Tuned draws per unit of $n$: $p_\ell$ or $\tilde p_\ell$")
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title)
        top.legend(fontsize=7.5, loc="upper right", borderaxespad=0, labelspacing=0.2)
        bottom.set_xlabel(r"level $\ell$ ($2^\ell$ steps)")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, nargs="+", required=True)
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()
    style.save(draw(arguments.models), arguments.output)


if __name__ == "__main__":
    main()
