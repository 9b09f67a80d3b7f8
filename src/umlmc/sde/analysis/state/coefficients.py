"""What the drift and the diffusion do wherever paths can go, and the variance rate that follows."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.lines import poles
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, apply, is_zero
from umlmc.numerics.jit import Floats
from umlmc.problems.known import RareEvent
from umlmc.sde.analysis.regularity import COMMON, MATERIAL, Regularity, combined
from umlmc.sde.analysis.state import reach
from umlmc.sde.analysis.state.outliers import Outlier, outliers
from umlmc.sde.analysis.state.reach import Extent
from umlmc.sde.analysis.state.singularities import Singularity, has_features, singularities
from umlmc.sde.mesh import Mesh

_TIMES = 16  # at which the state is looked at
_DEEPEST = 16  # level that a pilot can afford. To it, what is narrower has no width
_NOTICEABLE = 1e-2  # share of the diffusion. A smaller discontinuity may never show
_MOST_CLOCK_LEVELS = 17
_USUAL = 0.1  # the chance of a kink that sets the strong order from the first levels on
_UNFELT = 1e-7  # and of one that no level within any run's reach can feel
_FAR_OUT = 1e-2  # the chance of a feature along one component that the first levels may not feel
_FRACTIONS = 2.0 ** np.arange(0, -200, -1.0)  # of a push, that it may get before it fades
_NEVER = 1e-10  # the chance of a discontinuity that no derivative need mind

# β for a Lipschitz payoff. A path is within a step's noise of a given place for a share √h of its
# time, and each such step errs by what its scheme overlooks there. That for a discontinuous
# drift is Müller-Gronbach and Yaroslavtseva's (2022).
_RATES = {
    ("drift", Flaw.KINK): 2.0,
    ("drift", Flaw.JUMP): 1.5,
    ("diffusion", Flaw.KINK): 1.5,
    ("diffusion", Flaw.JUMP): 0.5,
}
# The strong order is half of that, but a step of order 3/2 keeps this beside a kinked drift.
_ORDER_BESIDE_A_KINK = 1.25


class Push(NamedTuple):
    """What a huge coefficient does to the few paths that meet it."""

    outlier: Outlier
    moves: Floats  # of each component, at most
    cause: str


def _place(singularity: Singularity, extents: list[Extent]) -> str:
    scales = np.array([e.at(1.0) - e.at(-1.0) for e in extents])
    return reach.described(
        np.where(np.abs(singularity.inputs[1:]) <= 1e-6 * scales, 0, singularity.inputs[1:])
    )


def _why_slow(name: str, singularity: Singularity, where: str, is_scalar: bool) -> str:
    if (
        singularity.kind == Flaw.ROOT and not is_scalar
    ):  # a boundary there would be refused in its turn
        return f"The {name} has a root {where}, and paths reach it. No time step follows that well."
    if singularity.kind == Flaw.ROOT:
        return (
            f"The {name} has a root {where}, and paths reach it. If they should stop there, an "
            "absorbing boundary a little short of it may serve."
        )
    what = (
        "a discontinuity or a pole"
        if not singularity.depth
        else "a spike or a ramp too steep to resolve"
    )
    return (
        f"The {name} has {what} {where}, which no time step follows well. Smooth it there, or "
        "change the variable to remove it."
    )


def _order(name: str, singularity: Singularity) -> float:
    """One that few paths meet may never show in the levels, which must then be measured."""
    if (name, singularity.kind) == ("drift", Flaw.KINK):
        return _ORDER_BESIDE_A_KINK
    return (
        _RATES.get((name, singularity.kind), math.inf) / 2
        if singularity.chance > _USUAL
        else math.inf
    )


def _stays_off_zero(motion: Program, component: int) -> bool:
    """Whether its coefficients vanish with it, and have no root that would let it get there."""
    graph, reads = Graph(), motion.node_reads()
    if not motion.is_transparent or any(component + 1 in reads[index] for index in poles(motion)):
        return False
    inputs = graph.inputs("x", range(max(frozenset([component + 1]).union(*reads)) + 1))
    inputs[component + 1] = 0.0
    return all(map(is_zero, motion.replay(inputs)))


class InTheState:
    """`programs` are the drift's and the diffusion's, whose inputs are t and the components.

    A diffusion that is `wild` grows faster than the state, so its moments may not last. If paths
    `roam`, something else moves them too, so that they may go anywhere. What moves them may
    have `seen` some, as (components, times, paths). `confines` bound the first component. If
    it is only `scaled`, it keeps its sign.
    """

    def __init__(
        self,
        programs: Mapping[str, Program],
        start: Floats,
        wild: bool,
        times: Mesh,
        roams: bool = False,
        confines: tuple[float, float] = (-math.inf, math.inf),
        seen: Callable[[], Floats] | None = None,
        scaled: bool = False,
        has_own_noises: bool = False,
    ) -> None:
        self._programs, self._start, self._knots = programs, start, times.knots
        self._has_own_noises = has_own_noises  # does each component, independent of the others?
        self._wild, self._seen, self._scaled = wild, seen, scaled
        self._roams, self._confines, self._horizon = roams, confines, float(times.knots[-1])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Typical times, and the share of the horizon for which each stands.

        Half are spread evenly, and half by the size of the coefficients, so that pulses count.
        """
        if not any(0 in read for program in self._programs.values() for read in program.reads()):
            return np.zeros(1), np.ones(1)
        edges = np.unique(np.append(self._knots, np.linspace(0, self._horizon, 4 * _TIMES + 1)))
        times, shares = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges) / self._horizon
        points = np.vstack([times, np.repeat(self._start[:, None], len(times), axis=1)])
        sizes = np.zeros(len(times))
        for power, program in enumerate(self._programs.values(), 1):
            own = np.nan_to_num(np.abs(evaluator(program)(points)).sum(axis=0) ** power, posinf=0)
            sizes += own / (own @ shares or 1.0)
        order = np.argsort(sizes, kind="stable")
        weights = np.cumsum((shares * (2 + sizes))[order])
        starts = np.unique(np.searchsorted(weights, weights[-1] * np.arange(_TIMES) / _TIMES))
        middles = (starts + np.append(starts[1:], len(times))) // 2
        # A pulse that stands for calmer times too must not be given their length.
        held = np.diff(np.append(0, weights)[np.append(starts, len(times))])
        return times[order[middles]], held / (2 + sizes[order[middles]])

    def _motions(self) -> list[Program]:
        """For each component, its drift and the sum of its diffusions' sizes."""
        graph, components = Graph(), len(self._start)
        inputs = graph.inputs("x", range(components + 1))
        drift, diffusion = (program.replay(inputs) for program in self._programs.values())
        columns = len(diffusion) // components
        entries = (
            diffusion[component * columns : (component + 1) * columns]
            for component in range(components)
        )
        sizes = [sum(apply("absolute", entry) for entry in own) for own in entries]
        return [graph.program(pair) for pair in zip(drift, sizes, strict=True)]

    def _extent(self, component: int, program: Program) -> Extent:
        (times, shares), evaluate, start = self._moments, evaluator(program), self._start

        def motion(places: Floats) -> tuple[Floats, Floats]:
            points = np.repeat(np.append(0.0, start)[:, None], len(times) * len(places), axis=1)
            points[0], points[component + 1] = (
                times.repeat(len(places)),
                np.tile(places, len(times)),
            )
            a, b = np.nan_to_num(evaluate(points).reshape(2, len(times), -1))
            # A push counts for as long as it lasts, and a pull only as far as it never lets go.
            pushes = [
                shares @ np.maximum(s * a, 0) + np.minimum((s * a).max(0), 0) for s in (-1, 1)
            ]
            drifts, squares = np.array([-pushes[0], pushes[1]]), shares @ (b * b)
            return self._horizon * drifts, self._horizon * squares

        with np.errstate(all="ignore"):
            drifts, squares = motion(start[component : component + 1])
        noise, speed, x0 = (
            math.sqrt(squares[0]),
            float(np.abs(drifts).max()),
            float(start[component]),
        )
        found = None
        if frozenset().union(*program.reads()) <= {0, component + 1} and not self._roams:
            try:
                found = reach.extent(motion, x0, noise + speed or abs(x0) or 1.0)
            except (IndexError, ArithmeticError, ValueError):  # unrecorded code may raise
                found = None
            found = found and found._replace(is_independent=self._has_own_noises and not self._seen)
        may_cross = self._roams and not self._scaled
        is_positive = not (found or may_cross) and _stays_off_zero(program, component)
        found = found or reach.guessed(x0, noise, speed, is_positive)
        if self._seen:
            return reach.widened(found, self._seen()[component]).within(found.low, found.high)
        return found

    @cached_property
    def unconfined(self) -> list[Extent]:
        """The reach of paths that meet no boundary."""
        return [self._extent(*each) for each in enumerate(self._motions())]

    @cached_property
    def _extents(self) -> list[Extent]:
        first, *others = self.unconfined
        return [first.within(*self._confines), *others]

    def reach(self) -> list[Extent]:
        if not self._seen:
            return self._extents
        # A payoff's feature is narrow beside all that spreads the paths, and not the noise alone.
        spreads = [np.subtract(*np.quantile(own, [0.84, 0.16])) / 2 for own in self._seen()]
        return [
            each._replace(noises=np.fmax(each.noises, spread))
            for each, spread in zip(self._extents, spreads, strict=True)
        ]

    def _of_singularity(self, name: str, singularity: Singularity) -> Regularity:
        is_scalar = len(self._start) == 1
        rare = (RareEvent(singularity.chance),) if 0 < singularity.chance < COMMON else ()
        # Levels count halvings of a stretch, and depths those of the horizon.
        level = singularity.depth - int(math.log2(self._horizon / np.diff(self._knots).max()))
        if singularity.depth and singularity.chance < MATERIAL:
            return Regularity(rare_events=rare)
        moved = [e for e, by in zip(self._extents, singularity.across[1:], strict=True) if by]
        if singularity.depth and all(e.high < math.inf and not e.noises.any() for e in moved):
            # A component that only keeps time meets it on every path alike, or else on none.
            return Regularity(
                is_sure=level <= _DEEPEST, min_level=min(level + 2, _MOST_CLOCK_LEVELS)
            )
        if singularity.depth and level <= _DEEPEST:
            return Regularity(rate_from=max(level, 0), rare_events=rare)
        rate = _RATES.get((name, singularity.kind))
        where, order = _place(singularity, self._extents), _order(name, singularity)
        what = "a kink" if singularity.kind == Flaw.KINK else "a discontinuity"
        disorder = f"the {name} has {what} {where}. A smooth one would do" if order <= 1 else ""
        is_sure = (rate or math.inf) >= 2 or singularity.chance < _UNFELT
        found = Regularity(rare_events=rare, order=order, is_order_sure=is_sure, disorder=disorder)
        if singularity.kind == Flaw.KINK:
            return found._replace(rate=rate or math.inf)
        is_broken = singularity.kind == Flaw.JUMP and (
            self._roams or not singularity.chance < _NEVER
        )
        verb = "may be discontinuous" if math.isnan(singularity.chance) else "is discontinuous"
        found = found._replace(
            discontinuity=f"the {name} {verb} {where}" if is_broken or singularity.depth else ""
        )
        if rate and name == "drift":
            return found._replace(rate=rate)
        if singularity.kind == Flaw.ROOT:
            found = found._replace(root_chance=float(np.nan_to_num(singularity.chance, nan=1.0)))
        is_met = singularity.chance > COMMON and all(each.high < math.inf for each in moved)
        times, shares = self._moments
        is_met &= len(times) == 1 or shares[times == singularity.inputs[0]].sum() > COMMON
        if (
            rate
            and is_met
            and singularity.size > _NOTICEABLE
            and not (singularity.depth or singularity.is_quiet)
        ):
            found = found._replace(rate=rate)
        return found._replace(
            is_sure=False, slow_because=_why_slow(name, singularity, where, is_scalar)
        )

    def _times(self) -> Floats:
        """Typical ones, and some in the shortest stretches, between the start and the horizon."""
        shortest = np.argsort(np.diff(self._knots), kind="stable")[:_TIMES]
        brief = 0.5 * (self._knots[shortest] + self._knots[shortest + 1])
        return np.concatenate([[0], self._moments[0], brief, [self._horizon]])

    def _moves(self, name: str, found: Outlier) -> Floats:
        """A push goes on only while the coefficient stays large, in time and along its way.

        So a steep pull towards the start, or a spike that is soon crossed, moves a path little.
        """
        evaluate, size = evaluator(self._programs[name]), len(self._start)
        power, sizes = 1.0 if name == "drift" else 0.5, found.sizes.reshape(size, -1).max(axis=1)
        if np.isnan(found.inputs).any():
            return np.asarray(sizes * self._horizon**power)
        output, moves = found.sizes.argmax(), np.zeros(size)
        component, points = sizes.argmax(), found.inputs[:, None].repeat(len(self._knots), axis=1)
        points[0] = np.append(found.inputs[0], 0.5 * (self._knots[1:] + self._knots[:-1]))
        here, *others = evaluate(points)[output]
        is_large = np.abs(others) > abs(here) / 8
        stretch = np.diff(self._knots)[np.searchsorted(self._knots[1:-1], found.inputs[0])]
        time = max(np.diff(self._knots) @ is_large, stretch) ** power
        for side in (np.sign(here),) if name == "drift" else (-1, 1):
            tried = side * sizes[component] * time * _FRACTIONS
            points = found.inputs[:, None].repeat(len(tried), axis=1)
            points[1 + component] += tried
            lasts = evaluate(points)[output] / here >= _FRACTIONS / 2
            lasts = np.logical_and.accumulate(lasts[::-1])[::-1]
            if lasts.any() and abs(tried[lasts][0]) > abs(moves[component]):
                moves[component] = tried[lasts][0]
        return moves

    def pushes(self) -> list[Push]:
        found = []
        for name, program in self._programs.items():
            if not has_features(program) or not any(read - {0} for read in program.reads()):
                continue
            deviations = np.array([each.at(1.0) - each.at(-1.0) for each in self._extents]) / 2
            least = deviations / (self._horizon if name == "drift" else math.sqrt(self._horizon))
            least = least.repeat(len(program.outputs) // len(least))
            reads = program.reads()
            times = self._times() if any(0 in read for read in reads) else None
            for each in outliers(program, self._extents, times, least=least):
                # Most paths cross a feature of one component that is near, so the levels show it.
                if len(reads[each.sizes.argmax()] - {0}) == 1 and self._is_near(each):
                    continue
                cause = f"the large {name} {reach.described(each.inputs[1:])}"
                with np.errstate(all="ignore"), suppress(IndexError, ArithmeticError, ValueError):
                    found.append(Push(each, self._moves(name, each), cause))
        return found

    def _is_near(self, found: Outlier) -> bool:
        pairs = zip(self._extents, found.inputs[1:], strict=True)
        return all(each.chance_beyond(x, side) > _FAR_OUT for each, x in pairs for side in (-1, 1))

    def regularity(self) -> Regularity:
        parts = [Regularity(is_sure=not self._wild)]
        for name, program in self._programs.items():
            if has_features(program):
                found = singularities(program, self._extents, self._times())
                likeliest = sorted(
                    found.singularities, key=lambda singularity: -np.nan_to_num(singularity.chance)
                )
                parts += [self._of_singularity(name, singularity) for singularity in likeliest]
                parts.append(Regularity(is_sure=found.is_complete))
            if not program.is_transparent:
                parts.append(
                    Regularity(
                        remarks=(f"{name} not recorded, so only sampled for discontinuities",)
                    )
                )
        return combined(parts)
