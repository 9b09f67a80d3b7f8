"""Linear components with additive noise, and geometric ones, each of which has its own rate.

With its coefficients frozen at the middle of a step, each has a known law. That is exact if
they are constant between knots, and of weak order 2 if not, at any rate however stiff.

The same step takes the stiff linear part out of a nonlinear drift, as in exponential Runge–Kutta.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from umlmc.compiler.facts.form import ONE, monomial
from umlmc.compiler.symbols import Symbol, Value, apply
from umlmc.sde.analysis.form import Case, Component, Form, logarithm
from umlmc.sde.coefficients import JUST_AFTER, Coefficients, correlated, dot
from umlmc.sde.programs import ANTITHETIC, PAIRED, PLAIN, Programs, State, Tick, Variables, moved_to
from umlmc.sde.schemes import additive, milstein
from umlmc.sde.schemes.scheme import Convergence, Scheme, programs_of

_STIFF = 32.0  # a rate × the mean stretch. An explicit step then loses its first five levels


def spread(rate: Value, h: Value) -> Value:
    """The integral of exp(rate·s) from 0 to h."""
    if isinstance(rate, float) and rate == 0:
        return h
    return apply("select", rate, apply("expm1", rate * h) / rate, h)


def as_gaussian(form: Form, components: list[Component]) -> list[Component]:
    """With geometric components as their logarithms, if all are then linear with additive noise."""
    plain = {ONE, *(monomial(k) for k in range(len(components)))}
    found = [
        component if component.shape == ONE and component.drift.keys() <= plain else
        logarithm(component, index, form.correlation)
        for index, component in enumerate(components)
    ]  # fmt: skip
    allowed = plain - {monomial(k) for k, component in enumerate(found) if component.is_log}
    return (
        found
        if all(component.shape == ONE and component.drift.keys() <= allowed for component in found)
        else []
    )


@lru_cache(maxsize=128)
def gaussian_components(form: Form) -> list[Component]:
    """`as_gaussian` of the form's own components."""
    return as_gaussian(form, form.components)


def _rate(component: Component, index: int) -> Value:
    return component.drift.get(monomial(index), 0.0)


def reads_others(components: list[Component]) -> bool:
    return any(
        component.drift.keys() - {ONE, monomial(k)} for k, component in enumerate(components)
    )


def shares_noise(form: Form, components: list[Component]) -> bool:
    """Whether components with different rates do. Their correlation then depends on the step."""
    motions = defaultdict[object, set[int]](set)  # for each rate
    for index, component in enumerate(components):
        rate = _rate(component, index)
        motions[("symbol", rate.index) if isinstance(rate, Symbol) else rate].update(
            component.loads
        )
    seen = np.zeros(len(form.correlation), dtype=bool)
    for own in map(list, motions.values()):
        if seen[own].any():
            return True
        seen |= form.correlation[own].any(axis=0)
    return False


def is_coupled(form: Form, components: list[Component]) -> bool:
    return reads_others(components) or shares_noise(form, components)


def _increments(form: Form, tick: Tick, components: list[Component]) -> State:
    """A stiff component forgets the first half of a step, so a coarse path must weigh it less.

    Its increments keep their law whatever the weights.
    """
    if len(tick.parts) == 1:
        return correlated(form.correlation, tick.w)
    weighed: State = []
    for j, (early, late) in enumerate(zip(*tick.parts, strict=True)):
        fastest: Value = 0.0
        for index, component in enumerate(components):
            if form.correlation[j, list(component.loads)].any():
                fastest = apply("smaller", fastest, _rate(component, index))
        kept = apply("exp", 0.5 * tick.h * fastest)
        weighed.append(apply("sqrt", 2 / (1 + kept * kept)) * (kept * early + late))
    return correlated(form.correlation, weighed)


def _noise(component: Component, rate: Value, h: Value, w: State) -> Value:
    scale = apply("sqrt", spread(2 * rate * h, 1.0))  # h is 0 between two jumps at one time
    return dot({j: load * scale for j, load in component.loads.items()}, w)


def _frozen(form: Form, v: Variables, tick: Tick) -> State:
    components = as_gaussian(form, form.at(tick.t + 0.5 * tick.h, v.p))
    w, moved = _increments(form, tick, components), list[Value]()
    for index, (x, component) in enumerate(zip(v.x, components, strict=True)):
        rate = _rate(component, index)
        change = component.drift.get(ONE, 0.0) * spread(rate, tick.h) + _noise(
            component, rate, tick.h, w
        )
        if component.is_log:
            moved.append(x * apply("exp", change))
        else:
            moved.append(x * apply("exp", rate * tick.h) + change)
    return moved


def _stiff(form: Form, v: Variables, tick: Tick, tamed: bool) -> State:
    """Cox and Matthews's step of order 2, with the exact noise of the linear part."""
    t, h = tick.t + 0.5 * tick.h, tick.h
    components = form.at(t, v.p)
    w = _increments(form, tick, components)
    rates = [
        apply("smaller", _rate(component, index), 0.0) for index, component in enumerate(components)
    ]

    def rest(x: State) -> State:
        drift = form.structure.as_given(t, x, v.p)[0]
        return [
            (a - rate * y) * spread(rate, h) for a, rate, y in zip(drift, rates, x, strict=True)
        ]

    c = Coefficients(rest, lambda x: [], form.correlation, additive=True, separate=True)
    first = milstein.drift(c, v.x, 1.0, tamed)
    ahead = [
        x * apply("exp", rate * h) + push + _noise(component, rate, h, w)
        for x, rate, push, component in zip(v.x, rates, first, components, strict=True)
    ]
    moved: State = []
    for x, rate, old, new in zip(
        ahead, rates, first, milstein.drift(c, ahead, 1.0, tamed), strict=True
    ):
        # The share of the later drift: a half in a short step, and all of it in a long one.
        share = 1 - 1 / (2 - rate * h)
        moved.append(x + share * (new - old))
    return moved


def _strong(form: Form, v: Variables, tick: Tick) -> State:
    """`additive.step` on the logarithms, which are measured from where the step starts."""
    logs = [component.is_log for component in gaussian_components(form)]

    def at(t: Value) -> Coefficients:
        components = as_gaussian(form, form.at(t * JUST_AFTER, v.p))

        def drift(y: State) -> State:
            terms = (
                [c * y[m[0][0]] if m else c for m, c in component.drift.items()]
                for component in components
            )
            return [sum(each, 0.0) for each in terms]

        loads = [component.loads for component in components]
        return Coefficients(drift, lambda y: loads, form.correlation, True, True)

    start = [0.0 if is_log else x for x, is_log in zip(v.x, logs, strict=True)]
    moved = additive.step(at, start, tick, False)
    return [x * apply("exp", y) if log else y for x, y, log in zip(v.x, moved, logs, strict=True)]


def _stiffness(form: Form, components: list[Component], case: Case) -> float:
    """The fastest rate at which a component reverts by itself, times the mean stretch."""
    knots = case.timing.mesh.knots
    rates = [_rate(component, index) for index, component in enumerate(components)]
    low, high = form.ranges(rates, case, knots)
    return float(-(0.5 * (low + high)).min() * np.diff(knots).mean())


def is_stiff(form: Form, components: list[Component], case: Case) -> bool:
    return _stiffness(form, components, case) > _STIFF


def resolving(form: Form, case: Case) -> int:
    """The level whose steps are short beside the fastest rate."""
    return int(np.ceil(np.log2(_stiffness(form, form.components, case)))) + 1


@lru_cache(maxsize=256)
def _programs(form: Form, move: Callable[..., State], reading: int, *options: bool) -> Programs:
    return programs_of(
        form.structure,
        lambda v, tick: moved_to(move(form, v, tick, *options)),
        len(form.correlation) * (2 if move is _strong else 1),
        reading=reading,
        has_time_integrals=move is _strong,
    )


def frozen(form: Form, components: list[Component], case: Case) -> Scheme:
    """For components that do not read each other."""
    if case.timing.steady:
        return Scheme(_programs(form, _frozen, PLAIN), Convergence(is_exact=True))
    if not is_stiff(form, components, case):
        return Scheme(_programs(form, _frozen, ANTITHETIC), Convergence(3.0))
    level = resolving(form, case) if shares_noise(form, components) else 0
    return Scheme(_programs(form, _frozen, PAIRED), Convergence(from_level=level))


def strong(form: Form) -> Scheme:
    """Of strong order 3/2."""
    programs = _programs(form, _strong, PLAIN)
    return Scheme(programs, additive.CONVERGENCE, reshaping=additive.TIME_INTEGRALS)


def beside_nonlinear(form: Form, case: Case, tamed: bool) -> Scheme:
    """For any drift with additive noise. The levels decay once they resolve the fastest rate."""
    convergence = Convergence(from_level=resolving(form, case))
    return Scheme(_programs(form, _stiff, PAIRED, tamed), convergence)
