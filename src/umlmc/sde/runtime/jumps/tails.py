"""What the tail of a jump's size, or of a random input, does to the payoff.

That depends on all that happens between the two, and the payoff may be bounded. So a few paths are
given ever rarer values of the draw. If chance × payoff hardly falls from one to the next, the mean
is infinite, or else it lies so far out that no run could find it. If chance × payoff² is small
throughout, the tail needs no importance sampling.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.numerics.jit import Floats, inner
from umlmc.problems import NoMeanError
from umlmc.sde import mesh
from umlmc.sde.analysis.random_inputs import scenes
from umlmc.sde.analysis.random_inputs.draws import Draws
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.laws.bands import Bands, bands
from umlmc.sde.model import payoffs
from umlmc.sde.model.jump_kinds import JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.programs import PLAIN, parameter
from umlmc.sde.runtime.coupled import for_levels
from umlmc.sde.runtime.course import Course, Steering
from umlmc.sde.runtime.events import Events, Setting
from umlmc.sde.runtime.hooks.random_inputs import RandomStart
from umlmc.sde.runtime.jumps.events import Arrivals, Source, effect_of, events_of
from umlmc.sde.runtime.scouting import states

_CHANCES = np.array([1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14])
_BEYOND = np.array([3.0902, 3.7190, 4.7534, 5.6120, 6.3613, 7.0345, 7.6506])  # normals with those
_FARTHEST = slice(-3, None)  # of them, from which the tail's index is read
_USUAL = np.linspace(-1.5, 1.5, 7)
_LEAST_INDEX = 4 / 3  # α, where P(payoff > y) falls as y^−α. Up to 1 there is no mean
_LEAST_SHARE = 1e-4  # of a usual payoff. A tail that adds less to the mean is no matter
_FELT = 1e-2  # and of its square, for a tail to add to the variance
_PATHS = 64  # for each value
_LEVELS, _AGREEMENT = (1, 5), 2.5  # beyond the least. If they differ more, the steps are unstable


class _Response(NamedTuple):
    """How far some outputs are from their medians. NaN stands for what is not known."""

    usual: Floats  # (outputs,)
    far: Floats  # (outputs, tails, chances)

    @classmethod
    def of(cls, sizes: Floats) -> "_Response":
        """From those at the `_normals`."""
        usual, far = np.split(sizes, [len(_USUAL)], axis=1)
        return cls(np.nan_to_num(usual).mean(axis=1), far.reshape(len(far), -1, len(_CHANCES)))

    @property
    def tail_index(self) -> float:
        """The least α of any tail that matters."""
        far, chances = self.far[..., _FARTHEST], _CHANCES[_FARTHEST]
        with np.errstate(all="ignore"):
            falls = np.log(chances[:-1] / chances[1:]) / np.log(far[..., 1:] / far[..., :-1])
            matters = (far * chances).min(axis=2) > _LEAST_SHARE * self.usual[:, None]
        indices = np.where(falls > 0, falls, math.inf).max(axis=2)
        return float(indices[matters].min(initial=math.inf))

    @property
    def is_felt(self) -> bool:
        """Whether a tail adds to the variance. Where steps are unstable, it only seems to."""
        is_large = self.far * np.sqrt(_CHANCES / _FELT) > self.usual[:, None, None]
        is_stable = np.isnan(self.far).mean(axis=2) < 1 / 2
        return bool((is_large.any(axis=2) & is_stable).any())


def _normals(found: Bands) -> Floats:
    """Usual ones; and for each chance, in either tail and where the effect is largest."""
    order = np.argsort(-found.sizes)
    largest = order[np.searchsorted(found.cells.masses[order].cumsum(), _CHANCES)]
    return np.concatenate([_USUAL, -_BEYOND, _BEYOND, found.cells.middles[largest]])


def _is_suspect(model: Model, found: Bands) -> bool:
    """Whether its tail is far from light, or the payoff seems to make it so, as exp(x) may."""
    if found.law.is_listed or found.law.is_constant:
        return False
    if found.cuts:
        sizes = np.interp(_normals(found)[_FARTHEST], found.cells.middles, found.sizes)
        return bool(sizes[-1] > 2 * sizes[0])
    paid = scenes.paid_after(model, found.law.at(_normals(found)))
    return _Response.of(paid).tail_index < _LEAST_INDEX


class _Given(Events):
    """Events whose first coordinate is not random, but has these values."""

    def __init__(self, events: Events, normals: Floats) -> None:
        self._events, self._normals = events, normals.repeat(_PATHS)[None]

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        return self._events.hook(setting._replace(normals=self._normals))


def _why(name: str, index: float, what: str = "the payoff's size") -> str:
    verdict = "is infinite" if index < 1.005 else "rests on values too rare to draw"
    return (
        f"the tail of {name} is too heavy: the chance that {what} exceeds y falls only as "
        f"y^-{index:.2g}, so its mean {verdict}. Cap it, or use a law with a "
        "lighter tail"
    )


class Verdict(NamedTuple):
    rare_inputs: dict[str, Bands]  # that need importance sampling
    no_mean: str = ""  # why the payoff has none


class Tails:
    """`plain` gives the paths with no jumps, over the `span`."""

    def __init__(
        self,
        compiled: Compiled,
        model: Model,
        draws: Draws,
        plain: Callable[[], Course],
        span: float,
    ) -> None:
        self._compiled, self._model, self._draws = compiled, model, draws
        self._plain, self._span = plain, span

    def _response(self, times: Floats, normals: Floats, *events: Events) -> _Response:
        """Of the payoff, with knots at these times. The first of the events takes the normals."""
        model, course, rng = self._model, self._plain(), np.random.default_rng(0)
        ends = np.array([self._span]) if model.is_endless else model.dates
        knots = mesh.including(course.timing.mesh, ends, times)
        course = course.on(knots, _Given(events[0], normals), *events[1:])
        shape, _ = payoffs.outputs(model.payoff, model.boundaries, model.dates, model.terms)
        outputs, sizes = math.prod(shape), []
        for finer in _LEVELS:
            coupled = for_levels((-1, states.level_of(course, finer)), PLAIN)
            steering = Steering(baselines=np.zeros(outputs))
            try:
                (paid,) = course.draw(coupled, outputs, len(normals) * _PATHS, rng, steering)
            except (ValueError, IndexError):  # a function that raises, so far out
                return _Response.of(np.full((1, len(normals)), np.nan))
            with np.errstate(all="ignore"):
                medians = np.median(paid[:, : len(_USUAL) * _PATHS], axis=1, keepdims=True)
                sizes.append(np.abs(paid - medians).reshape(outputs, -1, _PATHS).mean(axis=2))
        coarse, fine = sizes
        with np.errstate(all="ignore"):
            is_unstable = np.abs(np.log(coarse / fine)) > math.log(_AGREEMENT)
        return _Response.of(np.where(is_unstable | np.isinf(fine), np.nan, fine))

    def _times(self, kind: JumpKind, is_timed: bool) -> Floats:
        """At which to try one of its jumps: one, unless its effect reads the time."""
        model = self._model
        if kind.times is not None:
            times = kind.times[kind.times <= self._span]
        elif kind.functions.rate or kind.rate(0.0, model.start.tolist(), model.values.tolist()):
            times = self._span * np.array([1 / 16, 1 / 2, 15 / 16])
        else:
            times = np.empty(0)
        return np.unique(times[[0, len(times) // 2, -1]]) if is_timed and len(times) else times[:1]

    def _of_jumps(self) -> Iterator[str]:
        model, compiled = self._model, self._compiled
        for k, kind in enumerate(model.jumps):
            if kind.is_log_size or kind.law.is_listed:  # a model has checked its own
                continue
            found, scene = bands(kind.law, 1, self._draws.of_size(k)), self._draws.effects[k]
            if not _is_suspect(model, found):
                continue
            is_timed = scene is not None and any(0 in read for read in scene.program.reads())
            for time in self._times(kind, is_timed)[:, None]:
                one = Source(Arrivals.at(time, self._span), kind.law, effect_of(compiled, k))
                events = events_of(compiled, [one], self._span, True)
                if (
                    index := self._response(time, _normals(found), events).tail_index
                ) < _LEAST_INDEX:
                    yield _why("the jumps", index)

    def _of_rates(self) -> Iterator[str]:
        """No path could be run at the far rates that a random parameter sets, so they are read."""
        model = self._model
        rates = (scene for scene in self._draws.scenes if scene.name == scenes.RATE)
        for scene, k in product(rates, model.random_parameters):
            name = model.equation.parameters[k]
            found = self._draws.inputs[parameter(name)]
            values = found.law.at(_normals(found))
            points = np.repeat(scene.points[1:].T, len(values), axis=1)
            points[scene.first_parameter + k] = values
            index = _Response.of(np.abs(evaluator(scene.program)(points))).tail_index
            if index < _LEAST_INDEX:
                yield _why(f"the parameter {name}", index, scenes.RATE)

    def verdict(self, jumps: Callable[[], Events] | None) -> Verdict:
        """Any `jumps` come on the paths that try the random inputs."""
        model, rare, reasons = self._model, dict(self._draws.rare_inputs), list[str]()
        names = {parameter(name): f"the parameter {name}" for name in model.equation.parameters}
        fixed = np.concatenate([[], *(k.times for k in model.jumps if k.times is not None)])
        for name, found in self._draws.inputs.items():
            is_tail = name in rare and found.is_tail
            if not (is_tail or _is_suspect(model, found)):
                continue
            again = RandomStart({self._compiled.row(name): found.law})
            response = self._response(fixed, _normals(found), again, *([jumps()] if jumps else []))
            if response.tail_index < _LEAST_INDEX:
                reasons.append(_why(names.get(name, "x0"), response.tail_index))
            # Far values can be stiff, or slow, so they are not drawn more often for nothing.
            if is_tail and not response.is_felt:
                del rare[name]
        reasons += self._of_rates()
        is_chance = getattr(model.payoff, "name", "") in (payoffs.SURVIVAL, payoffs.EXIT_CDF)
        if not is_chance or (model.boundaries and model.boundaries.on_exit):
            reasons += self._of_jumps()
        return Verdict(rare, next(iter(reasons), ""))


class _Nothing(NamedTuple):
    unused: int = 0


@inner
def _do_nothing(data: Any, where: Any, moment: int, index: int) -> None:
    pass


class Refusal(Events):
    """It raises when paths are to be paid. Until then the problem can be made into another."""

    def __init__(self, why: str) -> None:
        self._why = why

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        if setting.out.shape[1]:
            raise NoMeanError(self._why)
        return _do_nothing, _Nothing()
