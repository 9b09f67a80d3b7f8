"""Draw error against seconds, for umlmc and its peers, from the file that `peers.py` writes."""

import argparse
from pathlib import Path

from contest import results
from contest.entries import ASIAN, FANG, WELL
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from umlmc.study.publish import style

OUR_LOOK = style.SERIES[2] | {"linewidth": 1.5}
PEER_LOOKS = [style.SERIES[index] for index in (1, 3, 4, 0)]


def draw_series(axes, records, look):
    """Return a handle for the legend."""
    records = sorted(records, key=lambda record: float(record["tol"]))
    points = [(float(record["warm_seconds"]), float(record["rmse"])) for record in records]
    look = look | {"markersize": 4, "markeredgewidth": 0.8}
    axes.plot(*zip(*points, strict=True), **look | {"marker": ""})
    faces = ["white" if record["extrapolated"] == "yes" else look["color"] for record in records]
    for point, face, record in zip(points, faces, records, strict=True):
        axes.plot(*point, **look, markerfacecolor=face)
        if record["runs"] == "1":
            axes.annotate("‡", point, xytext=(3, 2), textcoords="offset points", fontsize=6)
    face = look["color"] if look["color"] in faces else "white"
    return Line2D([], [], **look, markerfacecolor=face, label=records[0]["method"])


def draw_panel(axes, records):
    series = {}
    for record in records:
        series.setdefault(record["method"], []).append(record)
    looks = iter(PEER_LOOKS)
    handles = [
        draw_series(axes, points, OUR_LOOK if method == results.OURS else next(looks))
        for method, points in series.items()
        if len(points) > 1
    ]
    axes.set(xscale="log", yscale="log", xlabel="Seconds for one estimate, warm")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(color="0.92", linewidth=0.5)
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(-0.05, -0.22), fontsize=8)


def draw(records):
    style.use()
    figure = Figure(figsize=(style.WIDTH, 3.4))
    for axes, problem in zip(figure.subplots(1, 3), (WELL, ASIAN, FANG), strict=True):
        draw_panel(axes, [record for record in records if record["problem"] == problem])
        axes.set_title(problem)
    figure.axes[0].set_ylabel("Root-mean-square error")
    note = "One core. Lower left is better. Hollow points are extrapolated; ‡ marks a single run."
    figure.supxlabel(note, fontsize=8)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=Path, default=results.CSV, help="the picture goes beside it")
    path = parser.parse_args().csv
    if not path.exists():
        parser.error(f"{path} does not exist; run peers.py first")
    style.save(draw(results.read(path)), [path.with_suffix(".png")])
