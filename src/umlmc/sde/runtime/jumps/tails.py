"""Whether the tail of a jump's size, or of a random input, leaves the payoff with no mean.

That depends on all that happens between the draw and the payoff, which may be bounded. So a few
paths are given ever rarer values of the draw. If chance × payoff hardly falls from one to the
next, the mean is infinite, or else it lies so far out that no run could find it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from umlmc.numerics.jit import Floats, inner
from umlmc.sde import mesh
from umlmc.sde.analysis.random_inputs.draws import Draws
from umlmc.sde.analysis.random_inputs.scenes import paid_after
from umlmc.sde.kernels.binding import Compiled
from umlmc.sde.laws.bands import Bands, bands
from umlmc.sde.model import payoffs
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import EXIT_CDF, SURVIVAL, Named
from umlmc.sde.programs import PLAIN, parameter
from umlmc.sde.runtime.course import Course, Steering
from umlmc.sde.runtime.events import Events, Setting
from umlmc.sde.runtime.hooks.random_inputs import RandomStart
from umlmc.sde.runtime.jumps.events import Arrivals, Source, effect_of, events_of
from umlmc.sde.runtime.legs import for_levels
from umlmc.sde.runtime.scouting import states

_CHANCES = np.array([1e-10, 1e-12, 1e-14])
_BEYOND = np.array([6.3613, 7.0345, 7.6506])  # the normals that have those chances beyond them
_USUAL = np.linspace(-1.5, 1.5, 7)
_LEAST_INDEX = 4 / 3  # α, where P(payoff > y) falls as y^−α. Up to 1 there is no mean
_LEAST_SHARE = 1e-4  # of a usual payoff. A tail that adds less is no matter
_PATHS = 64  # for each value
_LEVELS, _AGREEMENT = (2, 4), 4.0  # beyond the least. If they differ more, the steps are unstable


def _index(usual: Floats, far: Floats) -> float:
    """The least α of any that matters. `far` are the sizes, as (outputs, tails, chances)."""
    with np.errstate(all="ignore"):
        falls = np.log(_CHANCES[:-1] / _CHANCES[1:]) / np.log(far[..., 1:] / far[..., :-1])
        matters = (far * _CHANCES).min(axis=2) > _LEAST_SHARE * usual[:, None]
    indices = np.where(falls > 0, falls, math.inf).max(axis=2)
    return float(indices[matters].min(initial=math.inf))


def _normals(found: Bands) -> Floats:
    """For each of the chances: in either tail, and where the effect is largest, as at a pole."""
    order = np.argsort(-found.sizes)
    largest = order[np.searchsorted(found.cells.masses[order].cumsum(), _CHANCES)]
    return np.concatenate([-_BEYOND, _BEYOND, found.cells.middles[largest]])


def _is_suspect(model: Model, found: Bands) -> bool:
    """Whether its tail is far from light, or the payoff seems to make it so, as exp(x) may."""
    if found.law.is_listed or found.law.is_constant:
        return False
    if found.cuts:
        sizes = np.interp(_normals(found)[-len(_CHANCES) :], found.cells.middles, found.sizes)
        return bool(sizes[-1] > 2 * sizes[0])
    paid = paid_after(model, found.law.at(np.concatenate([_USUAL, -_BEYOND, _BEYOND])))
    usual, far = np.split(paid, [len(_USUAL)], axis=1)
    return _index(usual.mean(axis=1), far.reshape(len(far), 2, -1)) < _LEAST_INDEX


def _measured(model: Model, course: Course, found: Bands) -> float:
    """The payoff's α. The last of the course's events makes the draw, from its one coordinate."""
    normals = np.append(_USUAL, _normals(found))
    shape, _ = payoffs.outputs(model.payoff, model.boundaries, model.dates, model.terms)
    outputs, size, sizes = math.prod(shape), len(normals) * _PATHS, []
    for finer in _LEVELS:
        rng, legs = (
            np.random.default_rng(0),
            for_levels((-1, states.level_of(course, finer)), PLAIN),
        )
        every = rng.standard_normal((course.agenda.coordinates, size))
        every[-1:] = normals.repeat(_PATHS)
        try:
            (paid,) = course.draw(legs, outputs, size, rng, Steering(normals=every))
        except (ValueError, IndexError):  # a function that raises, so far out
            return math.inf
        with np.errstate(all="ignore"):
            sizes.append(np.abs(paid).reshape(outputs, -1, _PATHS).mean(axis=2))
    coarse, fine = sizes
    with np.errstate(all="ignore"):
        fine = np.where(np.abs(np.log(coarse / fine)) > math.log(_AGREEMENT), np.nan, fine)
    usual, far = np.split(fine, [len(_USUAL)], axis=1)
    usual = np.nan_to_num(usual).mean(axis=1)
    return _index(usual, far.reshape(outputs, -1, len(_CHANCES)))


def _indices(
    compiled: Compiled, model: Model, draws: Draws, plain: Callable[[], Course], span: float
) -> Iterator[tuple[str, float]]:
    """For each draw that is suspect, its name and the α that it gives the payoff."""
    names = {parameter(name): f"the parameter {name}" for name in model.equation.parameters}
    for name, found in draws.inputs.items():
        if _is_suspect(model, found):
            course, again = plain(), RandomStart({compiled.row(name): found.law})
            index = _measured(model, course.on(course.timing.mesh, again), found)
            yield f"{names.get(name, 'x0')}, {found.law},", index
    for k, kind in enumerate(model.jumps):
        times = np.array([span / 16]) if kind.times is None else kind.times[kind.times <= span][:1]
        rate = kind.rate(0.0, model.start.tolist(), model.values.tolist())
        never_comes = not len(times) or (kind.times is None and not (kind.functions.rate or rate))
        if kind.is_log_size or never_comes:  # a model has checked its own
            continue
        if _is_suspect(model, found := bands(kind.law, 1, draws.of_size(k))):
            course, ends = plain(), np.array([span]) if model.is_endless else model.dates
            one = Source(Arrivals.at(times, span), kind.law, effect_of(compiled, k))
            knots = mesh.including(course.timing.mesh, ends, times)
            index = _measured(
                model, course.on(knots, events_of(compiled, [one], span, True)), found
            )
            yield "the jumps", index


def why_no_mean(
    compiled: Compiled, model: Model, draws: Draws, plain: Callable[[], Course], span: float
) -> str:
    """`plain` gives the paths with no jumps, over the `span`."""
    is_a_chance = isinstance(model.payoff, Named) and model.payoff.name in (SURVIVAL, EXIT_CDF)
    if is_a_chance and not (model.boundaries and model.boundaries.on_exit):
        return ""
    for name, index in _indices(compiled, model, draws, plain, span):
        if index < _LEAST_INDEX:
            verdict = "are infinite" if index < 1.005 else "rest on values too rare to draw"
            return (
                f"the tail of {name} is too heavy: the chance that the payoff's size exceeds y "
                f"falls only as y^-{index:.2g}, so its mean and its shortfall {verdict}. Cap the "
                "payoff, or use a law with a lighter tail"
            )
    return ""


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
            raise ValueError(self._why)
        return _do_nothing, _Nothing()
