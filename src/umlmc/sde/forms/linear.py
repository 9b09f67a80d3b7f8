"""Linear rows with additive noise, and geometric rows, each of which has its own rate.

With its coefficients frozen at the middle of a step, such a row has a known law. That is exact if
they are constant between knots, and of weak order 2 if not, at any rate however stiff.

The same step takes the stiff linear part out of a nonlinear drift, as in exponential Runge–Kutta.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from umlmc.compiler.facts.form import ONE, monomial
from umlmc.compiler.symbols import Value, apply, is_same
from umlmc.sde.forms.rows import Case, Inputs, Reading, Row, are_independent, logarithm
from umlmc.sde.stages import Step
from umlmc.sde.steps import additive, milstein
from umlmc.sde.steps.milstein import Coefficients, State, correlated, dot

_JUST_AFTER = 1 + 2.0**-48  # so that no rounding puts a step before the jump that it follows
_STIFF = 32.0  # a rate × the mean stretch. An explicit step then loses its first five levels


def spread(rate: Value, h: Value) -> Value:
    """The integral of exp(rate·s) from 0 to h."""
    if isinstance(rate, float) and rate == 0:
        return h
    return apply("select", rate, apply("expm1", rate * h) / rate, h)


def as_gaussian(reading: Reading, rows: list[Row]) -> list[Row]:
    """With geometric rows as their logarithms, if all are then linear with additive noise."""
    plain = {ONE, *(monomial(k) for k in range(len(rows)))}
    found = [
        row if row.shape == ONE and row.drift.keys() <= plain else
        logarithm(row, index, reading.correlation)
        for index, row in enumerate(rows)
    ]  # fmt: skip
    allowed = plain - {monomial(k) for k, row in enumerate(found) if row.is_log}
    return found if all(row.shape == ONE and row.drift.keys() <= allowed for row in found) else []


def _rate(row: Row, index: int) -> Value:
    return row.drift.get(monomial(index), 0.0)


def reads_others(rows: list[Row]) -> bool:
    return any(row.drift.keys() - {ONE, monomial(k)} for k, row in enumerate(rows))


def shares_noise(reading: Reading, rows: list[Row]) -> bool:
    """Whether rows with different rates do. Their correlation then depends on the step."""
    return any(
        not is_same(_rate(a, i), _rate(b, j)) and not are_independent(reading.correlation, a, b)
        for i, a in enumerate(rows)
        for j, b in enumerate(rows[:i])
    )


def _increments(reading: Reading, i: Inputs, rows: list[Row], paired: bool) -> State:
    """A stiff row forgets the first half of a step, so a `paired` path must weigh it less.

    Its increments keep their law whatever the weights.
    """
    motions = len(reading.correlation)
    z = i.increments(2 * motions if paired else motions)
    if not paired:
        return correlated(reading.correlation, z)
    weighed: State = []
    for j in range(motions):
        fastest: Value = 0.0
        for index, row in enumerate(rows):
            if reading.correlation[j, list(row.loads)].any():
                fastest = apply("smaller", fastest, _rate(row, index))
        kept = apply("exp", 0.5 * i.h * fastest)
        weighed.append(apply("sqrt", 2 / (1 + kept * kept)) * (kept * z[j] + z[motions + j]))
    return correlated(reading.correlation, weighed)


def _noise(row: Row, rate: Value, h: Value, w: State) -> Value:
    scale = apply("sqrt", spread(2 * rate * h, 1.0))  # h is 0 between two jumps at one time
    return dot({j: load * scale for j, load in row.loads.items()}, w)


def _frozen(reading: Reading, i: Inputs, paired: bool) -> State:
    rows = as_gaussian(reading, reading.at(i.t + 0.5 * i.h, i.p))
    w, moved = _increments(reading, i, rows, paired), list[Value]()
    for index, (x, row) in enumerate(zip(i.x, rows, strict=True)):
        rate = _rate(row, index)
        change = row.drift.get(ONE, 0.0) * spread(rate, i.h) + _noise(row, rate, i.h, w)
        if row.is_log:
            moved.append(x * apply("exp", change))
        else:
            moved.append(x * apply("exp", rate * i.h) + change)
    return moved


def _stiff(reading: Reading, i: Inputs, tamed: bool, paired: bool) -> State:
    """Cox and Matthews's step of order 2, with the exact noise of the linear part."""
    t, h = i.t + 0.5 * i.h, i.h
    rows = reading.at(t, i.p)
    w = _increments(reading, i, rows, paired)
    rates = [apply("smaller", _rate(row, index), 0.0) for index, row in enumerate(rows)]

    def rest(x: State) -> State:
        drift = reading.system.coefficients(t, x, i.p)[0]
        return [
            (a - rate * v) * spread(rate, h) for a, rate, v in zip(drift, rates, x, strict=True)
        ]

    c = Coefficients(rest, lambda x: [], reading.correlation, additive=True, separate=True)
    first = milstein.drift(c, i.x, 1.0, tamed)
    ahead = [
        x * apply("exp", rate * h) + push + _noise(row, rate, h, w)
        for x, rate, push, row in zip(i.x, rates, first, rows, strict=True)
    ]
    moved: State = []
    for x, rate, old, new in zip(
        ahead, rates, first, milstein.drift(c, ahead, 1.0, tamed), strict=True
    ):
        # The share of the later drift: a half in a short step, and all of it in a long one.
        share = 1 - 1 / (2 - rate * h)
        moved.append(x + share * (new - old))
    return moved


def _strong(reading: Reading, i: Inputs) -> State:
    """`additive.step` on the logarithms, which are measured from where the step starts."""
    logs = [row.is_log for row in as_gaussian(reading, reading.rows)]

    def at(t: Value) -> Coefficients:
        rows = as_gaussian(reading, reading.at(t * _JUST_AFTER, i.p))

        def drift(y: State) -> State:
            terms = ([c * y[m[0][0]] if m else c for m, c in row.drift.items()] for row in rows)
            return [sum(each, 0.0) for each in terms]

        loads = [row.loads for row in rows]
        return Coefficients(drift, lambda y: loads, reading.correlation, True, True)

    start = [0.0 if is_log else x for x, is_log in zip(i.x, logs, strict=True)]
    moved = additive.step(at, i.t, start, i.h, i.increments(2 * len(reading.correlation)), False)
    return [x * apply("exp", y) if log else y for x, y, log in zip(i.x, moved, logs, strict=True)]


def _stiffness(reading: Reading, rows: list[Row], case: Case) -> float:
    """The fastest rate at which a row reverts by itself, times the mean stretch."""
    knots = case.timing.mesh.knots
    rates = [_rate(row, index) for index, row in enumerate(rows)]
    low, high = reading.ranges(rates, case, knots)
    return float(-(0.5 * (low + high)).min() * np.diff(knots).mean())


def is_stiff(reading: Reading, rows: list[Row], case: Case) -> bool:
    return _stiffness(reading, rows, case) > _STIFF


def resolving(reading: Reading, case: Case) -> int:
    """The level whose steps are short beside the fastest rate."""
    return int(np.ceil(np.log2(_stiffness(reading, reading.rows, case)))) + 1


def _coupled_stiffly(
    reading: Reading, scheme: Callable[..., State], options: tuple[bool, ...], case: Case
) -> Step:
    step = reading.step(scheme, (*options, False), case, factors=len(reading.correlation))
    paired = reading.loop(scheme, (*options, True))
    return replace(
        step, paired=(paired.kernel, paired.parameters(case.values)), looks_between=False
    )


def step(reading: Reading, rows: list[Row], case: Case) -> Step:
    """For `rows` that do not read each other."""
    motions = len(reading.correlation)
    frozen = reading.step(_frozen, (False,), case, factors=motions)
    if case.timing.steady:
        return replace(frozen, exact=True)
    if is_stiff(reading, rows, case):
        return _coupled_stiffly(reading, _frozen, (), case)
    return replace(frozen, antithetic=True, variance_rate=3.0)


def strong(reading: Reading, case: Case) -> Step:
    """Of strong order 3/2, for a payoff that jumps on an early date."""
    factors = 2 * len(reading.correlation)
    traits = {"reshape": additive.integrate_time, "variance_rate": 2.5, "early_rate": 1.5}
    return reading.step(_strong, (), case, factors=factors, **traits)


def beside_nonlinear(reading: Reading, case: Case, tamed: bool) -> Step:
    """For any drift with additive noise. The levels decay once they resolve the fastest rate."""
    step = _coupled_stiffly(reading, _stiff, (tamed,), case)
    return replace(step, rate_from=resolving(reading, case))
