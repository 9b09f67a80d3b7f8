"""Continue an earlier result: it becomes the first rounds of a longer run."""

import math
from dataclasses import replace

import numpy as np

from umlmc.problems import Problem
from umlmc.solvers.result import Level, Result


def earlier_weight(earlier: Result, problem: Problem, tol: float) -> float:
    """The weight of a result being resumed. It depends on none of that result's draws."""
    if earlier.problem != problem.name:
        names = (name or "a NumPy sampler" for name in (earlier.problem, problem.name))
        raise ValueError("resume is a result for {}, and this is {}".format(*names))
    if tol >= earlier.planned_error > 0:
        raise ValueError(
            f"tol must be below the {earlier.planned_error:.3g} that resume was run to"
        )
    return min((tol / earlier.planned_error) ** 2, 0.9) if earlier.planned_error else 0.5


def variance_left(earlier: Result, weight: float, variance: float) -> float:
    """What the new run must reach for the whole to have `variance`. It chases no large overrun."""
    room = variance - weight**2 * float(np.max(earlier.standard_error)) ** 2
    return max(room, 0.3 * (1 - weight) * variance) / (1 - weight) ** 2


def joined(earlier: Result, weight: float, new: Result) -> Result:
    """Both results as one, with `weight` on the earlier."""
    if np.shape(earlier.mean) != np.shape(new.mean):
        raise ValueError("resume has another number of outputs than this problem")
    spread = np.hypot(earlier.standard_error, new.standard_error) + 1e-12 * np.abs(new.mean)
    notes = list(new.warnings)
    if np.any(np.abs(earlier.mean - new.mean) > 6 * spread):
        notes.append("The resumed result disagrees with the new draws, so it has been left out.")
        return replace(new, warnings=tuple(notes))
    rounds = [replace(part, weight=weight * part.weight) for part in earlier.rounds]
    rounds += [replace(part, weight=(1 - weight) * part.weight) for part in new.rounds]
    levels: dict[tuple[int, int], Level] = {}
    for row in sorted(earlier.levels + new.levels, key=lambda row: row.draws):
        before = levels.get((row.coarser, row.level))
        levels[row.coarser, row.level] = replace(
            row, draws=row.draws + (before.draws if before else 0)
        )
    return replace(
        new,
        rounds=tuple(rounds),
        cost=earlier.cost + new.cost,
        seconds=earlier.seconds + new.seconds,
        levels=tuple(levels[pair] for pair in sorted(levels)),
        planned_error=math.hypot(weight * earlier.planned_error, (1 - weight) * new.planned_error),
    )
