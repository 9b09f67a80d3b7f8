"""Matplotlib, which is optional."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plotting needs Matplotlib: pip install matplotlib") from None
    return Figure(figsize=(width, height), layout="constrained")
