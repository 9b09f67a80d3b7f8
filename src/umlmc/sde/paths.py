"""Some paths on one fixed mesh, for looking at."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator, SeedSequence

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.symbols import Graph, apply
from umlmc.numerics.jit import Floats, Ints
from umlmc.sde.model import composing
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import STATES, Named
from umlmc.sde.model.shapes import Flat
from umlmc.sde.payoffs.style import Passage, Style
from umlmc.sde.problem import PathProblem
from umlmc.sde.programs import PLAIN, moved_to
from umlmc.sde.runtime.coupled import for_levels
from umlmc.sde.runtime.course import Steering
from umlmc.support import checks
from umlmc.support.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NUMBERS = 2**27  # of all paths at all times, which take a gigabyte
MOST_STEPS = 2**17
_MOST_DRAWN, _MOST_PANELS = 100, 8  # paths, and components, in a plot
_SAME_TIME = 1e-9  # of a step


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """What `sample_paths` returns.

    Attributes:
        times: The mesh, from 0. It has the even steps, and every date and every fixed jump time.
        states: Shaped (paths, times), or (paths, times, components) for a system. After a path is
            absorbed it is NaN.
        exit_times: For each path, the end of the step in which it was absorbed, or infinity.
        payoffs: What each path pays, shaped `(paths, *outputs)`.

    Example:
        >>> umlmc.sample_paths(umlmc.models.gbm(), 5, steps=100, rng=1)
        5 paths on 101 times from 0 to 1
    """

    times: Floats
    states: Floats
    exit_times: Floats
    payoffs: Floats

    def __repr__(self) -> str:
        absorbed = int(np.isfinite(self.exit_times).sum())
        return (
            f"{len(self.states):,} paths on {len(self.times):,} times from 0 to {self.times[-1]:g}"
            + (f", of which {absorbed:,} were absorbed" if absorbed else "")
        )

    def plot(self) -> "Figure":
        """The first 100 paths, in a panel for each of the first 8 components. Dots are exits."""
        states = np.atleast_3d(self.states)[:_MOST_DRAWN, :, :_MOST_PANELS]
        (count, _, panels), exits = states.shape, self.exit_times[:_MOST_DRAWN]
        figure = new_figure(7, 1.6 + 2.2 * panels**0.8)
        column = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        left = np.flatnonzero(np.isfinite(exits))
        for k, axes in enumerate(column):
            axes.plot(self.times, states[:, :, k].T, linewidth=0.7, alpha=max(count**-0.15, 0.5))
            places = states[left, np.searchsorted(self.times, exits[left]), k]
            axes.plot(exits[left], places, "k.", markersize=4)
            axes.set_ylabel(f"x[{k}]" if self.states.ndim == 3 else "x")
        column[-1].set_xlabel("time")
        return figure


def _times(problem: PathProblem, horizon: float, steps: int) -> Floats:
    """Even steps, the dates and the fixed jumps. Times that differ by rounding are one."""
    fixed = np.append(problem.model.dates, problem.run.report.jumps.fixed_times)
    fixed = np.union1d(fixed[fixed < horizon], [0, horizon])
    fixed = fixed[np.append(np.diff(fixed) > _SAME_TIME * horizon / steps, True)]
    even = np.linspace(0, horizon, steps + 1)
    places = fixed * (steps / horizon)
    taken = np.rint(places[np.abs(places - np.rint(places)) < _SAME_TIME]).astype(int)
    return np.union1d(np.delete(even, taken), fixed)


def _simulated(problem: PathProblem, times: Floats, paths: int, rng: Generator) -> Floats:
    """The variables that the payoff `STATES` keeps, as (times, variables, paths)."""
    boundaries = problem.model.boundaries
    width = problem.model.size + len(problem.model.random_parameters)
    width += 1 + len(boundaries.accounts) if boundaries else 0
    if (count := len(times) * width * paths) > MOST_NUMBERS or len(times) > 2 * MOST_STEPS:
        raise ValueError(
            f"{paths:,} paths on {len(times):,} times would take {8 * count / 2**30:.3g} GiB. Ask "
            "for fewer paths or steps: the most is 1 GiB"
        )
    seen = problem.altered(dates=times, payoff=Named(STATES, len(times)), is_unweighted=True)
    course, kept = seen.course, len(seen.scheme.programs.kept)
    alone = for_levels((-1, course.timing.min_level), PLAIN)
    (found,) = course.draw(alone, len(times) * kept, paths, rng, Steering())
    return np.reshape(found, (len(times), kept, paths))


def _monitored(payoff: Named, style: Style, model: Model, times: Floats, x: Floats) -> Floats:
    """An option that looks at the path all the time sees it as straight between these times."""
    graph, names = Graph(), list(style.start)
    start, end, h, *own = graph.inputs("x", range(3 + len(names)))
    v = model.variables([end]).after(dict(zip(names, own, strict=True)))
    if style.after_step:
        extreme = apply("smaller" if style.monitors == "lowest" else "larger", start, end)
        statistic = 0.5 * h * (start + end) if style.monitors == "integral" else extreme
        changes = style.after_step(v, Passage(start, end, h, statistic))
    else:
        assert style.at_date is not None
        changes = style.at_date(v)
    update = evaluator(graph.program([changes.get(name, v[name]) for name in names]))
    points = np.array(
        [x[0], x[0], x[0], *(np.full(x.shape[1], each) for each in style.start.values())]
    )
    for now, length in zip(x, np.diff(times, prepend=0), strict=True):
        points[0], points[1], points[2] = points[1], now, length
        points[3:] = update(points)
    return evaluator(graph.program(payoff.discounted(style.pay, v.after(moved_to([end])))))(points)


def _to_survivors(model: Model, times: Floats, states: Floats, drawn: Floats) -> Floats:
    """As (outputs, paths). `drawn` has each path's random parameters."""
    payoff = model.payoff
    if isinstance(payoff, Named) and payoff.style and payoff.is_monitored:
        return _monitored(payoff, payoff.style, model, times, states[:, 0])
    seen = states[np.searchsorted(times, model.dates).clip(max=len(times) - 1)]
    graph, (dates, size, paths) = Graph(), seen.shape
    inputs, p = graph.inputs("x", range(dates * size + len(drawn))), model.values.tolist()
    for index, symbol in zip(model.random_parameters, inputs[dates * size :], strict=True):
        p[index] = symbol
    on_dates = [inputs[k * size : (k + 1) * size] for k in range(dates)]
    paid = composing.paid(payoff, on_dates, model.variables(on_dates[-1], p))
    return evaluator(graph.program(paid))(np.vstack([seen.reshape(-1, paths), drawn]))


def _absorb(model: Model, times: Floats, states: Floats, ends: Ints, drawn: Floats) -> None:
    """Put each path that `ends` on the nearest flat boundary, unless it has jumped beyond it."""
    assert model.boundaries is not None
    left, shape = np.flatnonzero(ends < len(times)), model.boundaries.absorbing
    if isinstance(shape, Flat) and len(left):
        graph, p = Graph(), model.values.tolist()
        t, *inputs = graph.inputs("x", range(1 + len(drawn)))
        for index, symbol in zip(model.random_parameters, inputs, strict=True):
            p[index] = symbol
        positions = evaluator(graph.program(shape.positions(t, model.variables(p=p))))
        places = positions(np.vstack([times[ends[left]], drawn[:, left]]))
        x = states[ends[left], 0, left]
        margins = np.array(shape.sides)[:, None] * (x - places)
        nearest = places[margins.argmin(axis=0), np.arange(len(left))]
        states[ends[left], 0, left] = np.where(margins.min(axis=0) > 0, nearest, x)
    np.copyto(states, np.nan, where=(np.arange(len(times))[:, None] > ends)[:, None])


def _sampled(problem: PathProblem, times: Floats, paths: int, rng: Generator) -> Paths:
    model, found = problem.model, _simulated(problem, times, paths, rng)
    states, count = found[:, : model.size], len(model.random_parameters)
    drawn, exit_times = found[0, model.size : model.size + count], np.full(paths, math.inf)
    paid = _to_survivors(model, times, states, drawn)
    if model.boundaries and model.boundaries.absorb:
        # A path carries its chance of having come so far. It leaves when that falls below a
        # uniform.
        weights, accounts = found[:, model.size + count], found[:, model.size + count + 1 :]
        ends = (weights >= 1 - rng.random(paths)).sum(axis=0)
        left, each = ends < len(times), np.arange(paths)
        last, before = ends.clip(max=len(times) - 1), (ends - 1).clip(min=0)
        exit_times[left] = times[last[left]]
        lost = np.where(ends > 0, weights[before, each], 1) - weights[last, each]
        gained = accounts[last, :, each] - (ends > 0)[:, None] * accounts[before, :, each]
        on_exit = gained.T / np.where(left, lost, 1) if gained.size else np.zeros((1, paths))
        is_curve = isinstance(model.payoff, Named) and model.payoff.dates and not model.style
        gone = exit_times <= (model.dates if is_curve else times[-1:])[:, None]
        if model.boundaries.counts_exits:
            paid = (gone[:, None] * on_exit).reshape(-1, paths)
        else:
            paid = np.where(gone, on_exit, paid)
        _absorb(model, times, states, ends, drawn)
    states = states.transpose(2, 0, 1)
    is_system = bool(model.equation.drift.shape)
    payoffs = paid.T.reshape(paths, *problem.shape)
    return Paths(times, states if is_system else states[:, :, 0], exit_times, payoffs)


def sample_paths(
    problem: PathProblem,
    paths: int = 20,
    *,
    steps: int = 1000,
    rng: Generator | SeedSequence | int | None = None,
) -> Paths:
    """Draw some paths on one fixed mesh. They are biased by it, and are for looking at.

    Args:
        problem: An `SDE`, or a built-in model. Heston's has the price and then the variance.
        paths: How many.
        steps: Even ones, up to the last date or the horizon. With an infinite horizon, they reach
            as far as the longest usual life, and go on until every path has been absorbed.
        rng: A seed, `SeedSequence` or `Generator`.

    Returns:
        The `times`, `states`, `exit_times` and `payoffs`, which it can `plot()`.

    Example:
        >>> well = umlmc.SDE(lambda t, x: x - x**3, 0.7, x0=1, horizon=2)
        >>> umlmc.sample_paths(well, 100, steps=500, rng=1).states.shape
        (100, 501)
    """
    if not isinstance(problem, PathProblem) or "gradient" in problem.definition:
        raise ValueError("problem must be an SDE or a built-in model, since only those have paths")
    paths, steps = checks.integer("paths", paths, 1), checks.integer("steps", steps, 1, MOST_STEPS)
    generator, horizon = np.random.default_rng(rng), float(problem.model.dates[-1])
    if not problem.model.is_endless:
        return _sampled(problem, _times(problem, horizon, steps), paths, generator)
    assert problem.course.lived is not None
    horizon = float(problem.course.lived.knots[-1]) / 4
    while True:
        found = _sampled(problem, _times(problem, horizon, steps), paths, generator)
        if np.isfinite(found.exit_times).all():
            count = int(np.searchsorted(found.times, found.exit_times.max())) + 1
            times, states = found.times[:count], found.states[:, :count]
            return Paths(times, states, found.exit_times, found.payoffs)
        horizon, steps = 2 * horizon, 2 * steps
