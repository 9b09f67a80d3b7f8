"""The schemes for any equation. Each says when it applies, what noise it needs, and its β."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from umlmc.sde.analysis.structure import Structure
from umlmc.sde.coefficients import correlated
from umlmc.sde.programs import (
    ANTITHETIC,
    PLAIN,
    Changes,
    Programs,
    State,
    Tick,
    Variables,
    moved_to,
)
from umlmc.sde.schemes import additive, milstein, second_order, strong
from umlmc.sde.schemes.positivity import Positivity, confined, positivity_of
from umlmc.sde.schemes.scheme import Convergence, Needs, Scheme, programs_of

Move = Callable[[Structure, Variables, Tick], State]
"""It gives the components after one step."""

_SEVERAL_MOTIONS = (
    "The payoff is discontinuous on a date before the last, and several Brownian motions move a "
    "component whose noise is not additive. Only Heston's form, and SABR's with β = 1, have a "
    "scheme for that."
)


@lru_cache(maxsize=256)
def _programs(
    move: Move, structure: Structure, positivity: Positivity, reading: int, has_integrals: bool
) -> Programs:
    within = confined(structure, positivity.rooted)

    def step(v: Variables, tick: Tick) -> Changes:
        return moved_to(positivity.kept(v.x, move(within, v, tick)))

    factors = structure.motions * (2 if has_integrals else 1)
    return programs_of(structure, step, factors, reading=reading, has_time_integrals=has_integrals)


def scheme_of(
    move: Move,
    needs: Needs,
    convergence: Convergence,
    antithetic: bool = False,
    time_integrals: bool = False,
) -> Scheme:
    """`move` gets an increment for each Brownian motion; with `time_integrals`, then each ∫t dB.

    An `antithetic` path cancels any error that changes sign when two increments are swapped.
    """
    structure, report = needs.structure, needs.report
    reading = ANTITHETIC if antithetic else PLAIN
    programs = _programs(move, structure, positivity_of(report), reading, time_integrals)
    if structure.is_constant and not needs.boundaries:
        convergence = convergence._replace(is_exact=report.timing.steady)
    if structure.is_constant and not structure.is_timed:
        convergence = convergence._replace(early_rate=convergence.rate)
    reshaping = additive.TIME_INTEGRALS if time_integrals else None
    return Scheme(programs, convergence, reshaping=reshaping)


def _milstein(structure: Structure, v: Variables, tick: Tick) -> State:
    c = structure.coefficients(tick.t, tick.h, v.p)
    drift = milstein.drift(c, v.x, tick.h, structure.is_drift_wild)
    w = correlated(c.correlation, tick.w)
    noise = milstein.noise(c, v.x, tick, w, structure.tames_noise)
    return [old + (a + b) for old, a, b in zip(v.x, drift, noise, strict=True)]


def _in_domain(structure: Structure, v: Variables, tick: Tick, moved: State) -> State:
    """A step of higher order may leave a function's domain, and then Milstein's is taken."""
    if not structure.partial_operations:
        return moved
    c = structure.coefficients(tick.t + 0.5 * tick.h, tick.h, v.p)
    plain = _milstein(structure, v, tick.driven_by(tick.w[: structure.motions]))
    return second_order.within_domain(c, moved, plain)


def _second_order(structure: Structure, v: Variables, tick: Tick) -> State:
    c = structure.coefficients(tick.t + 0.5 * tick.h, tick.h, v.p)
    w, traits = correlated(c.correlation, tick.w), (structure.is_drift_wild, structure.is_smooth)
    return _in_domain(structure, v, tick, second_order.step(c, v.x, tick, w, *traits))


def _additive(structure: Structure, v: Variables, tick: Tick) -> State:
    at = partial(structure.coefficients, h=tick.h, p=v.p)
    return additive.step(at, v.x, tick, structure.is_drift_wild)


def _strong(structure: Structure, v: Variables, tick: Tick) -> State:
    at = partial(structure.coefficients, h=tick.h, p=v.p)
    moved = strong.step(at, v.x, tick, structure.is_drift_wild, structure.is_smooth)
    return _in_domain(structure, v, tick, moved)


def _higher_order(needs: Needs) -> Callable[[], Scheme] | None:
    """The step of weak order 2, for additive noise or one Brownian motion."""
    structure = needs.structure
    is_possible = structure.is_additive or structure.motions == 1
    if not is_possible or structure.tames_noise or not structure.is_callable_anywhere:
        return None
    return partial(scheme_of, _second_order, needs, Convergence(3.0), antithetic=True)


def for_additive_noise(needs: Needs) -> Scheme | None:
    """Strong order 3/2, for where a small error can have a large effect.

    That is so if the payoff is discontinuous, or the drift is superlinear.
    """
    structure = needs.structure
    if not (structure.is_additive and needs.allows_time_integrals) or structure.is_constant:
        return None
    scheme = partial(scheme_of, _additive, needs, additive.CONVERGENCE, time_integrals=True)
    if needs.is_discontinuous:
        return scheme()
    return replace(scheme(), higher_order=_higher_order(needs)) if structure.is_drift_wild else None


def for_early_discontinuity(needs: Needs) -> Scheme | None:
    """Strong order 3/2, if each component feels one Brownian motion."""
    structure = needs.structure
    if structure.is_constant or not (needs.allows_time_integrals and needs.is_early):
        return None
    if structure.tames_noise or not structure.is_callable_anywhere:
        return None
    if not structure.has_one_motion_each:
        return None
    return scheme_of(_strong, needs, additive.CONVERGENCE, time_integrals=True)


def for_boundaries(needs: Needs) -> Scheme | None:
    """They take most of the time, so the step of weak order 2 costs little more.

    It looks beyond them, where it would feel a discontinuity that no path meets.
    """
    if not needs.boundaries or needs.structure.may_be_discontinuous:
        return None
    return scheme() if (scheme := _higher_order(needs)) else None


def for_anything(needs: Needs) -> Scheme:
    """Milstein's, without Lévy areas. Where those are needed, a kink in the payoff leaves 3/2."""
    structure = needs.structure
    convergence = Convergence(2.0 if structure.commutes else 1.5)
    if not (structure.has_one_motion_each or structure.is_additive or needs.boundaries):
        convergence = convergence._replace(slow_because=_SEVERAL_MOTIONS if needs.is_early else "")
    scheme = scheme_of(_milstein, needs, convergence, antithetic=structure.motions > 1)
    return scheme if needs.boundaries else replace(scheme, higher_order=_higher_order(needs))
