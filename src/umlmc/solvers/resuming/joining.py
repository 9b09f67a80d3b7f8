"""Continue an earlier result: it becomes the first rounds of a longer run."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.problems import Problem
from umlmc.solvers.cautions import INTERRUPTED
from umlmc.solvers.result import Level, Result
from umlmc.solvers.resuming.fingerprint import Fingerprint, difference

_ONCE_INTERRUPTED = (
    "Interrupted, and then resumed: the batches kept from before lean towards the quick ones, so "
    "this mean is not exactly unbiased."
)
_LEFT_OUT = (
    "The resumed result is more than six standard errors from the new draws, so it has been left "
    "out. The draws themselves decided that, so this mean is not exactly unbiased. Check that the "
    "problem is the same."
)


def require_same(earlier: Result, problem: Problem, fingerprint: Fingerprint) -> None:
    """A result of format 1 to 3 has no fingerprint, so only its name is compared."""
    if not isinstance(earlier, Result):
        raise ValueError("resume must be a Result, such as umlmc.Result.load(path) returns")
    if earlier.problem != problem.name:
        names = (name or "a NumPy sampler" for name in (earlier.problem, problem.name))
        raise ValueError("resume is a result for {}, and this is {}".format(*names))
    if earlier.fingerprint and (how := difference(earlier.fingerprint, fingerprint)):
        raise ValueError(
            f"resume is a result for another problem: {how}. Estimate this one afresh. If you "
            "know that the mean is the same, resume dataclasses.replace(result, fingerprint={})"
        )


def stream_after(earlier: Result) -> int:
    """A random stream that no part of `earlier` has used, even if the seed is the same."""
    history = np.append([part.mean for part in earlier.rounds], earlier.cost)
    return 2 + int.from_bytes(hashlib.sha256(history.tobytes()).digest()[:8])


def earlier_weight(earlier: Result, tol: float) -> float:
    """The weight of a result being resumed. It depends on none of that result's draws."""
    if tol >= earlier.planned_error > 0 and not earlier.budgeted:
        raise ValueError(
            f"tol must be below the {earlier.planned_error:.3g} that resume was run to"
        )
    return min((tol / earlier.planned_error) ** 2, 0.9) if earlier.planned_error else 0.5


def variance_left(earlier: Result, weight: float, variance: float, units: Floats) -> float:
    """What the new run must reach for the whole to have `variance`. It chases no large overrun."""
    errors = np.ravel(earlier.standard_error)
    if len(units) not in (1, len(errors)):
        raise ValueError("resume has another number of outputs than this problem")
    room = variance - weight**2 * float(np.max(errors / units)) ** 2
    return max(room, 0.3 * (1 - weight) * variance) / (1 - weight) ** 2


def joined(earlier: Result, weight: float, tol: float, new: Result) -> Result:
    """Both results as one to `tol`, with `weight` on the earlier if the new run was finished."""
    finished = (tol / new.planned_error) ** 2 / (1 - weight)  # less than 1 after Ctrl-C
    weight /= weight + (1 - weight) * finished
    if np.shape(earlier.mean) != np.shape(new.mean):
        raise ValueError("resume has another number of outputs than this problem")
    spread = np.hypot(earlier.standard_error, new.standard_error) + 1e-12 * np.abs(new.mean)
    carried = (_ONCE_INTERRUPTED if note == INTERRUPTED else note for note in earlier.warnings)
    if np.any(np.abs(earlier.mean - new.mean) > 6 * spread + 2 * (earlier.bias + new.bias)):
        kept = (note for note in carried if note != _ONCE_INTERRUPTED)
        return replace(new, warnings=(*kept, *new.warnings, _LEFT_OUT))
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
        bias=weight * earlier.bias + (1 - weight) * new.bias,
        warnings=(*carried, *new.warnings),
        interrupted=earlier.interrupted or new.interrupted,
        cost=earlier.cost + new.cost,
        seconds=earlier.seconds + new.seconds,
        levels=tuple(levels[pair] for pair in sorted(levels)),
        planned_error=math.hypot(weight * earlier.planned_error, (1 - weight) * new.planned_error),
    )
