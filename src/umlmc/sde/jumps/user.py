"""Add a user's jumps to the step of an `SDE`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.jumps import ceilings
from umlmc.sde.jumps.clock import clocked
from umlmc.sde.jumps.given import listed
from umlmc.sde.jumps.stage import RARE, Arrivals, JumpEvents, Source, by_size, scheduled
from umlmc.sde.jumps.stated import Recorded, flaws_of
from umlmc.sde.laws import Law
from umlmc.sde.laws.bands import Magnitude
from umlmc.sde.laws.inputs import in_rows
from umlmc.sde.observers import trajectory
from umlmc.sde.payoffs.european import VALUE
from umlmc.sde.problem import PathProblem
from umlmc.sde.rewriting import compiled, inputs_of, plain, reread, throughout
from umlmc.sde.stages import Payoff, Step
from umlmc.sde.terrain.summary import Terrain, combined

_KINKED_RATE = 2.0  # as for a kink in the drift
_CLOSE = 3.0  # times the first rate. A ceiling that follows the state draws about as many
_USUAL_JUMPS = 4  # in a path with no horizon. It only sets the cost that the planner is told
_SCOUTS, _FINER, _LASTING = 256, 5, 0.02  # paths, their levels, and the share that outlives a span
_MOST_DOUBLINGS = 24  # of that span, from 1
_UNSEEN = 1e-3  # jumps in a path. A pilot may meet none of a kind that has fewer
_NOT_BOOSTED = (
    "A kind of jump is so rare that a run may meet none, and with no horizon it is not drawn more "
    "often. If its effect matters, give a finite horizon that few paths reach."
)
_BRIEF_EFFECT = (
    "The effect of a jump has a pulse in t so brief that a run may miss it, and then the interval "
    "is wrong. Put the pulse in the rate, where it is put on the mesh."
)


class Course(NamedTuple):
    """The SDE that the jumps are added to."""

    start: Floats
    spread: Floats  # roughly how far each row moves
    parameters: dict[str, float]
    horizon: float  # finite, for functions to be compared up to


def _of_time(rate: Program, state: Floats, values: Floats) -> Program:
    """At this state, with t as its one input."""

    def reading(graph: Graph, kind: str, index: int) -> Value:
        if kind == "t":
            return graph.inputs("x", [0])[0]
        return float(state[index] if kind == "x" else values[index])

    return reread(rate, reading)


def _met(flaws: Sequence[dict[tuple[str, int], set[Flaw]]], kind: str) -> set[Flaw]:
    """By inputs of one kind, in any of these programs."""
    return {flaw for each in flaws for read in each if read[0] == kind for flaw in each[read]}


def scouted(step: Step, dates: Floats, payoff: Payoff, finer: int, paths: int) -> Floats:
    """What some paths pay, with no weights, so many levels beyond the least. It never varies."""
    problem = PathProblem(dates, replace(step, surroundings=None), payoff).unweighed()
    level = 0 if problem.known.max_level == 0 else problem.known.min_level + finer
    paid: Floats = problem.sample((-1, level), paths, np.random.default_rng(0))[0]
    return paid


class StatedJumps:
    """The `jumps` of an `SDE`, recorded."""

    def __init__(self, given: Any, course: Course) -> None:
        self._kinds = [
            Recorded(each, course.start, course.spread, course.horizon, course.parameters)
            for each in listed(given)
        ]
        self._rates = [flaws_of(kind.rate()) for kind in self._kinds]
        self._effects = [flaws_of(kind.effect()) for kind in self._kinds]
        self.may_jump = Flaw.JUMP in _met([*self._rates, *self._effects], "x")

    @property
    def terrain(self) -> Terrain:
        """What their functions do in the state. Paths are taken to meet all of it."""
        parts = []
        for name, found in (("rate", self._rates), ("effect", self._effects)):
            flaws, what = _met(found, "x"), f"the {name} of the jumps"
            if flaws or Flaw.KINK in _met(found, "p"):
                parts.append(Terrain(rate=_KINKED_RATE))
            if flaws - {Flaw.KINK}:
                why = f"{what.capitalize()} has a jump, a pole or a root in x. Smooth it there."
                jumps = f"{what} may not be continuous in the state" * (Flaw.JUMP in flaws)
                parts.append(Terrain(is_sure=False, slow_because=why, jumps=jumps))
        return combined(parts)

    @classmethod
    def of(cls, given: Any, course: Course) -> "StatedJumps":
        """`given` may have been recorded before."""
        return given if isinstance(given, StatedJumps) else cls(given, course)

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def __str__(self) -> str:
        return str([kind.given for kind in self._kinds])

    def bend_on(self, dates: Floats) -> bool:
        """Whether one that is not linear in x comes on any of these `dates`, after the start."""
        bending = [kind.given.times for kind in self._kinds if not kind.is_linear()]
        times = np.concatenate([[], *(each for each in bending if each is not None)])
        if not len(times):
            return False
        whole = mesh.through(dates, times[times < dates[-1]])
        knots = mesh.knots_at(whole, times)
        return bool((whole.dates[knots[knots > 0] - 1] >= 0).any())

    def cautions(self, course: Course) -> tuple[str, ...]:
        values = np.array([*course.parameters.values()], dtype=float)
        brief = (
            kind.has_brief_effect(course.start, values, course.horizon) for kind in self._kinds
        )
        return (_BRIEF_EFFECT,) if any(brief) else ()

    def rough_in(self, course: Course) -> dict[str, str]:
        """The arguments in which a path does not move continuously, and why."""
        names, rates = list(course.parameters), [inputs_of(kind.rate()) for kind in self._kinds]
        everything = ["x0", "horizon", *names]
        if any(kind == "x" for read in rates for kind, _ in read):
            return dict.fromkeys(
                everything, "the rate of jumps depends on the state, which it moves"
            )
        counted = [names[index] for read in rates for kind, index in read if kind == "p"]
        switching = [
            name
            for index, name in enumerate(names)
            if any(Flaw.JUMP in each.get(("p", index), ()) for each in self._effects)
        ]
        found = dict.fromkeys(switching, "the size or the effect of a jump is not continuous in it")
        return found | dict.fromkeys(["horizon", *counted], "it changes how many jumps a path has")

    def added(self, step: Step, course: Course, dates: Floats) -> Step:
        """`step` must be one that `can_be_clocked`."""
        if not self:
            return step
        builder = _Builder(self._kinds, course, dates, step)
        if not builder.sources:
            return step
        step = clocked(step)
        events = builder.events(step)
        return throughout(step, lambda each: replace(each, events=(*each.events, events)))


class _Builder:
    """Of the `Events` for one start, and one set of values of the parameters."""

    def __init__(self, kinds: list[Recorded], course: Course, dates: Floats, step: Step) -> None:
        self._dates = dates
        self._course, self._step, self._clock = course, step, len(step.start)
        self._values = np.array([*course.parameters.values()], dtype=float)
        self._is_endless = bool(dates[-1] == math.inf)
        self._span = self._usual_life(kinds) if self._is_endless else float(dates[-1])
        self._renewals: list[Floats] = []
        self._has_unseen = False
        self.sources = [source for kind in kinds for source in self._sources_of(kind)]

    def _rate_at_start(self, kind: Recorded) -> float:
        rate = _of_time(kind.rate(), self._course.start.ravel(), self._values)
        return float(evaluator(rate)(np.zeros((1, 1)))[0, 0])

    def _usual_life(self, kinds: list[Recorded]) -> float:
        """A rare kind is boosted in each such span, so the weights of a far longer life go wild."""
        total = sum(map(self._rate_at_start, kinds))
        if not total < 1 or any(kind.given.times is not None for kind in kinds):
            return min(_USUAL_JUMPS / total, 1.0) if 0 < total < math.inf else 1.0
        span = 1.0
        for time in 2.0 ** np.arange(_MOST_DOUBLINGS):
            survival, rate = self._without_jumps(kinds, time)
            if not rate * time <= _USUAL_JUMPS:
                break
            span = float(time)
            if not survival > _LASTING:
                break
        return span

    def _without_jumps(self, kinds: list[Recorded], time: float) -> tuple[float, float]:
        """Roughly, the chance of lasting until then, and the mean rate of all kinds then."""
        rows = self._course.start.size + 1  # the one after the user's is that chance
        paid = scouted(self._step, np.array([time]), trajectory.payoff(1, rows), _FINER, _SCOUTS)
        *x, weights = paid.reshape(rows, -1)

        def reading(graph: Graph, kind: str, index: int) -> Value:
            if kind == "x":
                return plain(graph, kind, index)
            return float(time if kind == "t" else self._values[index])

        rates = (evaluator(reread(kind.rate(), reading))(np.array(x)) for kind in kinds)
        with np.errstate(all="ignore"):  # a mesh that is too coarse may overflow
            return float(weights.mean()), sum(float(rate.mean()) for rate in rates)

    def _kernel(self, make: Any, program: Program) -> tuple[Any, Floats]:
        return compiled(make, in_rows(program, self._step), self._values)

    def _following_state(self, rate: Program) -> Arrivals:
        start = self._course.start.ravel()
        for state in (start, start + self._course.spread) if ("t", 0) in inputs_of(rate) else ():
            edges, heights = ceilings.envelope(_of_time(rate, state, self._values), self._span)
            self._renewals.append(ceilings.surges(edges, np.nan_to_num(heights)))
        return Arrivals.following(ceilings.HEADROOM, 4 * RARE / self._span, 1.0)

    def _close_ceiling(self, kind: Recorded) -> float | None:
        """A bound on its rate in every state, if that wastes few candidates."""

        def reading(graph: Graph, kind: str, index: int) -> Value:
            return float(self._values[index]) if kind == "p" else plain(graph, kind, index)

        rate = reread(in_rows(kind.rate(), self._step), reading)
        low, high = bounds(rate)[rate.outputs[0]]
        return float(high) if low >= 0 and high <= _CLOSE * self._rate_at_start(kind) else None

    def _constant_rate(self, kind: Recorded) -> float:
        rate = self._rate_at_start(kind)
        if not 0 <= rate < math.inf:
            raise ValueError(f"Jumps: rate must be finite and cannot be negative, but is {rate:g}")
        return rate

    def _magnitude(self, kind: Recorded) -> Magnitude | None:
        """None if the size itself is the change."""
        if kind.given.effect is None and isinstance(kind.given.size, Law):
            return None
        start, spread = self._course.start.ravel(), self._course.spread
        states = np.array([start, start + spread])
        return partial(kind.magnitudes, states, self._span / 2, self._values)

    def _sources_of(self, kind: Recorded) -> list[Source]:
        """One for each band of its sizes; or none, if it never comes."""
        effect, span = self._kernel(loops.advancing, kind.effect()), self._span
        if kind.given.times is not None:
            return [Source(Arrivals.at(kind.given.times, self._dates[-1]), kind.size, effect)]

        magnitude = self._magnitude(kind)

        def thinned(share: float, arrivals: Arrivals, size: Law) -> Source:
            rate = self._kernel(loops.evaluating, kind.rate(self._clock, share))
            return Source(arrivals, size, effect, rate)

        reads = {kind for kind, _ in inputs_of(in_rows(kind.rate(), self._step))}
        if reads <= {"p"} and self._is_endless:
            rate = self._constant_rate(kind)
            self._has_unseen |= 0 < rate * span < _UNSEEN
            arrivals = Arrivals.following(0.0, rate, rate * span)
            return [Source(arrivals, kind.size, effect)] if rate else []
        if reads <= {"p"}:
            rates = np.array([self._constant_rate(kind)])
            parts = scheduled(np.array([0, span]), rates, kind.size, magnitude)
            return [Source(arrivals, size, effect) for _, arrivals, size in parts]
        if "x" in reads and not self._is_endless and (height := self._close_ceiling(kind)):
            parts = scheduled(np.array([0, span]), np.array([height]), kind.size, magnitude)
            return [thinned(*part) for part in parts]
        if "x" in reads or self._is_endless:
            arrivals = self._following_state(kind.rate())
            usual = np.nan_to_num(self._rate_at_start(kind), posinf=0) * span
            sizes = by_size(kind.size, usual, magnitude)
            return [thinned(share, arrivals, size) for share, size in sizes]
        timed = _of_time(kind.rate(), self._course.start.ravel(), self._values)
        edges, heights = ceilings.envelope(timed, span)
        ceilings.check_rate(timed, edges)
        return [thinned(*part) for part in scheduled(edges, heights, kind.size, magnitude)]

    def _events(self, sources: Sequence[Source], step: Step) -> JumpEvents:
        assert step.program is not None
        noisy = any(kind == "w" for kind, _ in inputs_of(step.program))
        events = JumpEvents(sources, self._span, self._clock, noisy=noisy)
        events.times = np.concatenate([events.times, *self._renewals])
        return events

    def events(self, step: Step) -> JumpEvents:
        """For a `step` that has its clock."""

        def scout(sources: Sequence[Source], finer: int, paths: int) -> Floats:
            events = self._events(sources, step)
            dates = np.array([self._span]) if self._is_endless else self._dates
            scouted(replace(step, events=(*step.events, events)), dates, VALUE, finer, paths)
            return events.tally

        sources, cautions = ceilings.tuned(scout, self.sources, self._span)
        events = self._events(sources, step)
        events.cautions = cautions + (_NOT_BOOSTED,) * self._has_unseen
        return events
