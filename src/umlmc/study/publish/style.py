"""One look for every figure. Markers and dashes tell series apart, so colour is only a help."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from umlmc.support.files import write_atomically

ESTIMATORS = {
    "single": "Single term",
    "independent-sum": "Independent sum",
    "coupled-sum-all-levels": "Coupled sum, all levels",
    "coupled-sum": "Coupled sum",
}
SCHEMES = {
    "mlmc": "MLMC (biased)",
    "iid": "iid",
    "stratified": "Stratified",
    "residual": "Residual",
    "systematic": "Systematic",
}
SERIES: list[dict[str, Any]] = [
    {"color": "#000000", "marker": "s", "linestyle": (0, (1, 1.2))},
    {"color": "#c2571a", "marker": "v", "linestyle": (0, (5, 1.5))},
    {"color": "#0b5394", "marker": "o", "linestyle": "-"},
    {"color": "#2e8b6f", "marker": "D", "linestyle": (0, (4, 1, 1, 1))},
    {"color": "#a04f8f", "marker": "^", "linestyle": (0, (2.5, 1.2))},
]
ORANGE, BLUE = SERIES[1]["color"], SERIES[2]["color"]
WIDTH = 7.2  # inches: two columns of a journal


def use() -> None:
    matplotlib.rcParams.update(
        {
            "font.family": "STIXGeneral",
            "mathtext.fontset": "stix",
            "font.size": 9,
            "axes.titlesize": 9,
            "xtick.labelsize": 8,
            "ytick.labelsize": 8,
            "axes.linewidth": 0.6,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "lines.linewidth": 0.9,
            "lines.markersize": 3,
            "legend.frameon": False,
            "figure.constrained_layout.use": True,
            "pdf.fonttype": 42,
        }
    )


def panels(count: int = 1, *, height: float = 2.6, **shared: Any) -> Any:
    """The axes of a notebook's picture, side by side. Lines take the looks of SERIES in turn."""
    from matplotlib import pyplot  # the workflow's figures need no backend

    use()
    size = (WIDTH if count > 1 else 0.75 * WIDTH, height)
    figure, axes = pyplot.subplots(1, count, figsize=size, dpi=110, **shared)
    for each in figure.axes:
        each.set_prop_cycle(**{key: [look[key] for look in SERIES] for key in SERIES[0]})
    return axes


def save(figure: Figure, paths: list[Path]) -> None:
    """With no date inside, so that the same figure is the same bytes."""
    for path in paths:
        kind, content = path.suffix[1:], io.BytesIO()
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(content, format=kind, dpi=200, metadata=metadata)
        write_atomically(path, content.getvalue())
