"""Matplotlib, which is optional."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For a user's text, in which Matplotlib would read what is between two dollars as a formula."""


def new_figure(width: float, height: float) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plotting needs Matplotlib: pip install matplotlib") from None
    return Figure(figsize=(width, height), layout="constrained")


def legend(axes: "Axes", lines: list["Line2D"]) -> None:
    """With their labels as they were typed. Matplotlib would skip one that begins with _."""
    made = axes.legend(lines, ["-"] * len(lines), fontsize="small", ncols=1 + (len(lines) > 5))
    for text, line in zip(made.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), **AS_TYPED)
