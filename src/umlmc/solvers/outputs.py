"""What each output of a result is: its name, and its date or strike. And their plot."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.support.figures import AS_TYPED, legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 12  # of an array with no dates. More are drawn as a curve, against their index
_MOST_NAMED = 40  # ticks
_MOST_COLOURS = 10  # that can be told apart. More curves are shaded in order


class Axis(NamedTuple):
    """What the outputs may run along: "time" and the dates, or "strike" and the strikes."""

    name: str
    values: tuple[float, ...]


class Output(NamedTuple):
    name: str  # that of its curve, if it has a place
    place: float | None  # on the axis


def axis_of(definition: Mapping[str, Any], shape: tuple[int, ...]) -> Axis | None:
    """None if there are too few outputs for a curve."""
    while "of" in definition and "gradient" in definition:
        definition = definition["of"]
    for name, argument in (("strike", "strike"), ("time", "dates")):
        values: Any = definition.get(argument)
        if shape and np.ndim(values) == 1 and len(values) <= math.prod(shape):
            return Axis(name, tuple(map(float, values)))
    return None


def _arrays(shape: tuple[int, ...], labels: Sequence[str]) -> list[tuple[str, tuple[int, ...]]]:
    """For each output, the name of the array that it is in, and its index there."""
    if not labels:
        return [("", index) for index in np.ndindex(shape)]
    found = []
    for k, label in enumerate(labels):
        order = len(re.findall(r"(?:^| of )d/d", label)) if label.startswith("d/d") else 0
        inner = shape[order:]  # that of the payoff, if this is a derivative
        if order and inner and (match := re.fullmatch(r"(.*) (at \S+|of output \d+)", label)):
            found.append((match[1], tuple(map(int, np.unravel_index(k % math.prod(inner), inner)))))
        elif inner and (match := re.fullmatch(r"(.*)\[(\d+(?:, \d+)*)\]", label)):
            found.append((match[1], tuple(map(int, match[2].split(",")))))
        else:
            found.append((label, ()))
    return found


def _named(array: str, index: Sequence[int], word: str) -> str:
    if array:
        return f"{array}{list(index) if index else ''}"
    return f"{word} {', '.join(map(str, index))}" if index else ""


def outputs_of(
    shape: tuple[int, ...], labels: Sequence[Any], axis: Axis | None, least: int = 3
) -> list[Output]:
    """An array runs along the axis if it has an entry for each date or strike.

    Two numbers may well be a pair of other things, so a vector needs the `least` entries.
    """
    if labels and not isinstance(labels[0], str):
        if len(labels) == math.prod(shape) and len(shape) == 1:
            return [Output("", float(label)) for label in labels]
        axis, labels = axis or Axis("time", tuple(dict.fromkeys(labels))), ()
    entries = _arrays(shape, labels)
    shapes = {array: tuple(k + 1 for k in index) for array, index in entries}  # from the last
    count, found = len(axis.values) if axis else 0, []
    is_dated = bool(labels) and re.fullmatch(r"d/d.* at \S+", labels[0]) is not None
    for array, index in entries:
        own = shapes[array]
        if axis and count in own and (len(own) > 1 or count >= least or is_dated):
            along = own.index(count)
            name = _named(array, index[:along] + index[along + 1 :], "component")
            found.append(Output(name, axis.values[index[along]]))
        else:
            found.append(
                Output(labels[len(found)] if labels else _named("", index, "output"), None)
            )
    return found


def _curves(axes: "Axes", curves: dict[str, list[tuple[float, int]]], columns: Floats) -> None:
    """`curves` has the place and the number of each of their outputs."""
    from matplotlib import colormaps

    lines = []
    for k, points in enumerate(curves.values()):
        x, numbers = zip(*sorted(points), strict=True)
        mean, low, high = columns[:, numbers]
        is_shaded = len(curves) > _MOST_COLOURS
        colour = colormaps["viridis"](k / len(curves)) if is_shaded else f"C{k}"
        axes.fill_between(x, low, high, color=colour, alpha=0.3, linewidth=0)
        lines += axes.plot(x, mean, color=colour, marker="." if len(x) <= 64 else "")
    named = np.unique(np.linspace(0, len(lines) - 1, _MOST_COLOURS).round().astype(int))
    names = [name or "mean" for name in curves]
    for line, name in zip(lines, names, strict=True):
        line.set_label(name)
    legend(axes, [lines[k] for k in named])


def _points(axes: "Axes", names: list[str], columns: Floats) -> None:
    mean, low, high = columns
    axes.errorbar(range(len(mean)), mean, [mean - low, high - mean], fmt="o", capsize=4)
    axes.set(xlim=(-0.5, len(mean) - 0.5), xlabel="output")
    if len(names) <= _MOST_NAMED:
        is_crowded = len(names) * max(map(len, names)) > 50 * axes.get_position().width
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        axes.set_xticks(range(len(names)), names, **AS_TYPED, **slant)


def plotted(outputs: list[Output], along: str, columns: Floats, title: str) -> "Figure":
    """A panel for the curves, one for long arrays, and one for single numbers, if there are any.

    `columns` has the means, and the lower and upper ends of their intervals.
    """
    curves, arrays = (defaultdict[str, list[tuple[float, int]]](list) for _ in range(2))
    for k, (name, place) in enumerate(outputs):
        if place is not None:
            curves[name].append((place, k))
        elif match := re.fullmatch(r"(.*)\[(\d+)\]|(.*?)(?:^| of )output (\d+)(, .*)?", name):
            array = match[1] or match[3] or (f"component {match[5][2:]}" if match[5] else "")
            arrays[array].append((int(match[2] or match[4]), k))
    long = {name: points for name, points in arrays.items() if len(points) > _MOST_POINTS}
    panels = [(label, each) for label, each in ((along, curves), ("index", long)) if each]
    drawn = {k for _, each in panels for points in each.values() for _, k in points}
    single = [k for k in range(len(outputs)) if k not in drawn]

    widths = [3] * len(panels) + [min(1 + len(single) // 2, 3)] * bool(single)
    figure = new_figure(6.4 + 1.2 * sum(widths[1:]), 3.6)
    (row,) = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)
    for axes, (label, each) in zip(row, panels, strict=False):
        _curves(axes, each, columns)
        axes.set_xlabel(label)
    if single:
        _points(row[-1], [outputs[k].name for k in single], columns[:, single])
    row[0].set_ylabel(title)
    return figure
