"""Look for a coefficient that jumps in time, which a pilot on coarse meshes may never meet."""

from collections.abc import Callable
from typing import Any

import numpy as np

_STEPS = 4096
_HALVINGS = 16


def jump_time(coefficient: Callable[[float], Any], horizon: float) -> float | None:
    """A time at which `coefficient` jumps inside a step. A jump between steps does no harm."""

    def gaps(starts: Any, width: float) -> Any:
        ends = starts + width - horizon * 2.0**-40
        before, after = (np.array([*map(coefficient, t.tolist())], float) for t in (starts, ends))
        changes = np.abs(after - before) - 1e-9 * np.abs(before)
        return changes.reshape(len(starts), -1).max(axis=1)

    width = horizon / _STEPS
    coarse = gaps(np.arange(_STEPS) * width, width)
    start = float(coarse.argmax()) * width
    for _ in range(_HALVINGS):  # a jump keeps its size as the step that holds it is halved
        width /= 2
        halves = gaps(np.array([start, start + width]), width)
        start += float(halves.argmax()) * width
    return start if halves.max() > coarse.max() / 2 > 0 else None
