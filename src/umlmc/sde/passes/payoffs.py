"""Add what a path keeps on each date, and what it pays in the end."""

import math
from dataclasses import replace
from functools import lru_cache

from umlmc.compiler.symbols import Symbol, Value, apply
from umlmc.sde.model.boundaries import Boundaries
from umlmc.sde.model.model import Model
from umlmc.sde.model.payoffs import EXIT_CDF, STATES, VALUE, Named, PayoffFunction
from umlmc.sde.passes import monitoring
from umlmc.sde.payoffs.style import LAW, NormalLaw, Passage, Style
from umlmc.sde.programs import (
    PAIRED,
    Changes,
    Programs,
    Roughness,
    State,
    Tick,
    Transition,
    Variables,
    component,
    parameter,
)
from umlmc.sde.schemes.scheme import STATISTIC, Needs, Scheme

_WORTH = "worth"  # what a path would be paid, were this date the horizon


def _taint(x: State) -> Value:
    """0, or NaN if the state is not finite. A comparison or a maximum could hide that."""
    return sum((v.graph.add("subtract", (v, v)) for v in x if isinstance(v, Symbol)), 0.0)


def _then(first: Transition | None, second: Transition) -> Transition:
    def both(v: Variables, tick: Tick) -> Changes:
        changes = first(v, tick) if first else {}
        return changes | second(v.after(changes), tick)

    return both


@lru_cache(maxsize=256)
def _function(programs: Programs, payoff: PayoffFunction) -> Programs:
    def pay(v: Variables, history: list[State]) -> State:
        states = history or [v.x[: payoff.width]]
        first, *others = payoff.function([*(each for state in states for each in state), *v.p])
        return [first + _taint(states[-1]), *others]

    kept = tuple(map(component, range(payoff.width))) if payoff.dates else ()
    return replace(programs, kept=kept, dates=payoff.dates, pay=pay)


@lru_cache(maxsize=256)
def _plain(programs: Programs, payoff: Named, boundaries: Boundaries | None) -> Programs:
    """The value, the survival or the exits: at the end, or on each date."""
    if not payoff.dates:
        survivors = 0.0 if payoff.name == EXIT_CDF else 1.0
        return replace(programs, pay=lambda v, _: [v.x[0] if payoff.name == VALUE else survivors])
    if not (boundaries and boundaries.absorb):
        return replace(programs, kept=(component(0),), dates=payoff.dates)
    if payoff.name == EXIT_CDF:
        return replace(programs, kept=boundaries.accounts, dates=payoff.dates)

    def worth(v: Variables, tick: Tick) -> Changes:
        survivors = v[boundaries.weight] * (v.x[0] if payoff.name == VALUE else 1.0)
        return {_WORTH: sum((v[name] for name in boundaries.accounts), survivors)}

    start, at_date = {**programs.start, _WORTH: 0.0}, _then(programs.at_date, worth)
    return replace(programs, start=start, at_date=at_date, kept=(_WORTH,), dates=payoff.dates)


def _keeping_states(programs: Programs, model: Model) -> Programs:
    """The components, the random parameters, and any weight and accounts of the boundaries."""
    random = (parameter(model.equation.parameters[index]) for index in model.random_parameters)
    kept = [*map(component, range(model.size)), *random]
    if model.boundaries and model.boundaries.absorb:
        kept += [model.boundaries.weight, *model.boundaries.accounts]
    return replace(programs, kept=tuple(kept), dates=len(model.dates))


def _after_each_step(inner: Transition, style: Style) -> Transition:
    def step(v: Variables, tick: Tick) -> Changes:
        changes = inner(v, tick)
        passage = Passage(v.x[0], changes[component(0)], tick.h, changes.pop(STATISTIC))
        assert style.after_step is not None
        return changes | style.after_step(v, passage)

    return step


@lru_cache(maxsize=256)
def _option(programs: Programs, payoff: Named, has_law: bool, is_log: bool) -> Programs:
    style = payoff.style
    assert style is not None and (programs.step or not payoff.is_monitored)

    def law(v: Variables) -> NormalLaw:
        return NormalLaw(v[LAW[0]], v[LAW[1]], v[LAW[2]], is_log)

    def paid(v: Variables) -> Value:
        if has_law and style.pay_given_law:
            return style.pay_given_law(v, law(v))
        return style.pay(v) + (_taint(v.x[:1]) if style.roughness > Roughness.KINK else 0.0)

    def at_date(v: Variables, tick: Tick) -> Changes:
        assert style.at_date is not None
        plain = style.at_date(v)
        if not (has_law and style.at_date_given_law):
            return plain
        # No step leads to a date at the start.
        smooth = style.at_date_given_law(v, law(v)).items()
        return {k: apply("select", tick.h, new, plain.get(k, v[k])) for k, new in smooth}

    programs = replace(programs, start={**programs.start, **style.start})
    if payoff.dates and style.at_date:
        programs = replace(programs, at_date=_then(programs.at_date, at_date))
    elif payoff.is_monitored and style.after_step and programs.step:
        programs = replace(programs, step=_after_each_step(programs.step, style))
    # A jump at the horizon comes after the last step, and may set a new extreme.
    if payoff.is_monitored and style.monitors in ("lowest", "highest"):
        programs = replace(programs, at_date=_then(programs.at_date, at_date))
    return replace(programs, pay=lambda v, _: payoff.discounted(paid, v))


def _with_option(scheme: Scheme, needs: Needs, payoff: Named, style: Style) -> Scheme:
    if payoff.is_monitored and not (style.after_step or style.barrier):
        raise ValueError(f"the payoff {payoff.name} needs dates")
    if needs.monitors and not scheme.monitors:
        scheme = monitoring.monitored(scheme, needs.structure, needs.monitors)
    is_open = not (scheme.reshaping or scheme.kernel or scheme.programs.reading == PAIRED)
    if needs.wants_law and is_open and not scheme.convergence.is_exact:
        scheme = monitoring.leaving_law(scheme, needs.structure)
    has_law = LAW[0] in scheme.programs.start
    programs = _option(scheme.programs, payoff, has_law, scheme.leaves_log_law)
    if not has_law:
        roughness = Roughness.KINK if needs.model.barrier else style.roughness
        return replace(scheme, programs=programs, roughness=roughness)
    scheme = replace(scheme, programs=programs, roughness=Roughness.SMOOTHED)
    if style.barrier and style.barrier.knocks_in:  # it is the plain option less the knock-out
        unreachable = {"barrier": -style.barrier.side * math.inf}
        less = {"barrier": needs.model.terms["barrier"]}
        return replace(scheme, numbers={**scheme.numbers, **unreachable}, less=less)
    return scheme


@lru_cache(maxsize=256)
def _to_survivors(programs: Programs, boundaries: Boundaries) -> Programs:
    """A path is paid its weight times the payoff, and all that it was paid on exit."""
    inner = programs.pay
    assert inner is not None

    def pay(v: Variables, history: list[State]) -> State:
        weight, exits = v[boundaries.weight], [v[name] for name in boundaries.accounts] or [0.0]
        # A payoff need not be defined where no path survives.
        paid = [apply("select", weight, weight * each, 0.0) for each in inner(v, history)]
        count = max(len(paid), len(exits))
        paid, exits = paid * (count // len(paid)), exits * (count // len(exits))
        return [one + other for one, other in zip(paid, exits, strict=True)]

    return replace(programs, pay=pay)


def with_payoff(scheme: Scheme, needs: Needs) -> Scheme:
    payoff, boundaries = needs.model.payoff, needs.model.boundaries
    if scheme.programs.pay:  # the scheme has a formula for it
        return scheme
    if isinstance(payoff, PayoffFunction):
        roughness = Roughness.SMOOTH if payoff.is_smooth else None
        scheme = replace(scheme, programs=_function(scheme.programs, payoff), roughness=roughness)
    elif payoff.style:
        scheme = _with_option(scheme, needs, payoff, payoff.style)
    else:
        if payoff.name == STATES:
            programs = _keeping_states(scheme.programs, needs.model)
        else:
            programs = _plain(scheme.programs, payoff, boundaries)
        scheme = replace(scheme, programs=programs, roughness=Roughness.SMOOTH)
    if boundaries and boundaries.absorb and scheme.programs.pay:
        return replace(scheme, programs=_to_survivors(scheme.programs, boundaries))
    return scheme
