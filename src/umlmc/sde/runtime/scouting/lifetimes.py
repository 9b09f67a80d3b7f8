"""Choose the mesh for paths that end at random, by how long some scouts take to leave.

Any mesh gives the same mean, so the scouts only steer. They are the same on every seed. What they
can also show is that paths do not leave, or take so long that no mean time can be trusted.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.boundaries.checks import Scales
from umlmc.sde.mesh import NO_DATE, Mesh
from umlmc.sde.runtime.course import Course
from umlmc.sde.runtime.hooks.dropping import Dropping, OutlivedError

_SCOUTS, _FEW_SCOUTS = 1024, 8  # paths. The few go first, since none of them may ever end
_BRIEF, MOST_STEPS = 2**8, 2**20  # of a scout: while its step is being sought, and at all
_MOST_CHANGES = 64  # of the step, either way
_STEPS_IN_A_SPAN = 8  # at least, at the finer of two steps that agree
_AGREEMENT = 1.5  # the most by which their spans may differ, which is well beyond the scouts' noise
# Of the scouts' total time, the most that one may take. With an exponential tail it takes a tenth
# of this, and with no finite mean, ten times more.
_MOST_SHARE = 1 / 32
_LONG_LIVED = 1 / 3  # of the horizon. Dropping paths that last so long would save little
_PATIENCE = 2**10  # times the longest scout's life, after which a run gives up on a path
_MOST_STEERED = 2**12  # stretches
_FAR, _HEAD = 4, 2  # times the longest life, and the span: see `suited`


class Ages(NamedTuple):
    step: float
    ages: Floats  # in steps
    failures: float  # the share that ended as NaN

    @property
    def span(self) -> float:
        """The life of the path on which a typical step is spent. Prompt exits do not shorten it."""
        return self.step * float(self.ages @ self.ages / self.ages.sum())

    def tail(self) -> tuple[float, float]:
        """A time that a tenth of the paths outlive, and one in which that chance falls by e.

        The second is doubled, since tails often flatten. It is infinite if the tail is heavy.
        """
        longest = np.sort(self.ages)[-len(self.ages) // 10 :]
        decay = math.inf if _is_heavy(self) else 2 * float(longest.mean() - longest[0]) + 0.25
        return self.step * float(longest[0]), self.step * decay


def _never_leaves(fact: str) -> ValueError:
    return ValueError(
        f"horizon is infinite, but {fact}. Some paths may never leave, or the mean time to leave "
        "may be infinite or far too long to simulate. Give a finite horizon, or another boundary"
    )


class Scouts:
    """`weight` is the index of that variable, and `fixed` the times at which jumps are due."""

    def __init__(self, course: Course, weight: int, horizon: float, fixed: Floats) -> None:
        self._course, self.weight, self._horizon = course, weight, horizon
        self.fixed = fixed[fixed < horizon]

    def _mesh(self, h: float, most: int) -> Mesh:
        if self._horizon <= most * h:
            return mesh.undated(
                np.union1d(h * np.arange(math.ceil(self._horizon / h) + 1), self.fixed)
            )
        fixed = self.fixed[self.fixed < most * h]
        count = math.ceil(fixed.max(initial=0) / h) + 1  # so that the last stretch is a whole step
        return mesh.undated(np.union1d(h * np.arange(count + 1), fixed), max(most - count, 1))

    def send(self, h: float, paths: int, most: int) -> Ages | None:
        """None if some path takes more than `most` steps."""
        times, dropping = self._mesh(h, most), Dropping(self.weight)
        try:
            self._course.on(times, dropping).scout(0, paths)
        except OutlivedError:
            return None
        failed, stretches = np.isnan(dropping.ages), times.stretches
        crossed = np.where(failed, 1, dropping.ages)
        ages = np.interp(crossed, range(stretches + 1), times.knots / h)
        return Ages(h, ages + np.maximum(crossed - stretches, 0), float(failed.mean()))

    def to_the_end(self, h: float, paths: int = _SCOUTS) -> Ages | None:
        return self.send(h, _FEW_SCOUTS, MOST_STEPS) and self.send(h, paths, MOST_STEPS)


def _first_step(scouts: Scouts, scales: Scales, horizon: float) -> float:
    """As long as the drift allows, unless a shorter one already takes the paths out quickly."""
    h = scales.first_step if horizon == math.inf else horizon / (2 * _STEPS_IN_A_SPAN)
    for _ in range(_MOST_CHANGES):
        if not scales.is_stiff(h):
            break
        h /= 2
    for _ in range(_MOST_CHANGES // 2 if horizon == math.inf else 0):
        if scales.is_stiff(4 * h) or scouts.send(h, _SCOUTS // 4, _BRIEF):
            break
        h *= 4
    return h


def _converged(scouts: Scouts, h: float, horizon: float) -> Ages | None:
    """At the longest step that agrees with half of itself. None if dropping paths is no use."""
    coarse = None
    for _ in range(_MOST_CHANGES):
        fine = scouts.to_the_end(h, _SCOUTS if horizon == math.inf else _SCOUTS // 4)
        if fine is None and horizon == math.inf:
            raise _never_leaves(f"a path had not left after {MOST_STEPS:,} steps")
        if fine is None or h * fine.ages.mean() > _LONG_LIVED * horizon:
            return None
        if coarse and fine.span >= _STEPS_IN_A_SPAN * h:
            if 1 / _AGREEMENT < coarse.span / fine.span < _AGREEMENT:
                return coarse
            if _is_heavy(coarse) and _is_heavy(fine):  # then the span is only noise
                return coarse
        coarse, h = fine, h / 2
    return coarse


def _is_heavy(lives: Ages) -> bool:
    return bool(lives.ages.max() > max(_MOST_SHARE * lives.ages.sum(), _BRIEF))


def _check_tail(scouts: Scouts, lives: Ages) -> None:
    if lives.failures > _MOST_SHARE:
        raise _never_leaves(
            f"{lives.failures:.0%} of the paths were no longer finite before they left"
        )
    if _is_heavy(lives):  # a few may only have met a trap, which more scouts will fill in
        more = scouts.send(lives.step, 16 * _SCOUTS, MOST_STEPS)
        if more is None or more.ages.max() > _MOST_SHARE / 4 * more.ages.sum():
            raise _never_leaves("the times at which paths leave have a heavy tail")


def _cut(whole: Mesh, length: float, far: float) -> Mesh:
    """Into stretches of at most this `length`, wherever they start before `far`."""
    parts = np.maximum(np.ceil(np.diff(whole.knots) / length - 1e-9), 1).astype(np.int64)
    parts[whole.knots[:-1] >= far * (1 - 1e-9)] = 1
    ends = parts.cumsum()
    dates = np.full(ends[-1], NO_DATE)
    dates[ends - 1] = whole.dates
    knots = np.interp(np.arange(ends[-1] + 1), np.append(0, ends), whole.knots)
    return Mesh(knots, dates, np.zeros_like(dates), 0)


def suited(
    scouts: Scouts, lives: Ages, through: Callable[[Floats], Course], dates: Floats, steered: float
) -> Course:
    """Stretches are as long as the scouts' step, for as long as any path is likely to last.

    After that they double up to a horizon, or repeat if there is none. Quasi-random points serve
    the first few, in which most paths leave; and so does importance sampling, unless paths must be
    `steered` for longer. `through` gives a course that drops none.
    """
    longest, is_endless = float(lives.ages.max()), dates[-1] == math.inf
    far = max(_FAR * longest * lives.step, scouts.fixed.max(initial=0) + lives.step)
    steered = min(steered, _MOST_STEERED * lives.step)
    far = max(far, steered)
    if is_endless:
        dates = np.array([far])
    plain = through(dates)
    timing = plain.timing
    doubling = far * 2.0 ** np.arange(max(math.ceil(math.log2(dates[-1] / far)), 0))
    whole = _cut(mesh.including(timing.mesh, dates, doubling), lives.step, far)
    if is_endless:
        repeats = 1 + int(_PATIENCE * max(longest, _BRIEF))
        whole = mesh.undated(np.append(whole.knots, far + lives.step), repeats)
    resolving = np.diff(timing.mesh.knots).max() / 2**timing.min_level
    level = math.ceil(math.log2(lives.step / resolving)) if timing.min_level else 0
    lifetime = np.searchsorted(whole.knots, lives.ages * (lives.step * (1 - 1e-9))).mean()
    return replace(
        plain,
        timing=timing._replace(mesh=whole, min_level=max(level, 0)),
        events=(*plain.events, Dropping(scouts.weight)),
        head=mesh.until(whole, max(_HEAD * lives.span, steered * (1 - 1e-9))),
        lived=mesh.until(whole, far * (1 - 1e-9)),
        lifetime=float(lifetime),
    )


def ages(scouts: Scouts, scales: Scales, horizon: float) -> Ages | None:
    """None if most paths last to the horizon."""
    lives = _converged(scouts, _first_step(scouts, scales, horizon), horizon)
    if lives and horizon == math.inf and not scales.must_leave:
        _check_tail(scouts, lives)
    return lives
