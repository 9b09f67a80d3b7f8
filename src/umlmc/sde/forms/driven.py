"""A CIR or lognormal row V, and rows that are normal given its path, as Heston's log price is.

Each of those, or its logarithm, has a drift that is linear in V and V^2γ, and noise in V^γ. The
part of that noise which V shares follows from V's own equation. The rest is drawn once for each
date, on the clock ∫V^2γ dt. So no Lévy area is needed, and a geometric row stays positive.

After the SDE's own rows, the state has the `Layout`'s. The driven rows are current only on dates.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.facts.form import ONE, Monomial, monomial
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats, inner
from umlmc.numerics.pointers import address
from umlmc.sde.forms import driver, weights
from umlmc.sde.forms.driver import Law, Passage
from umlmc.sde.forms.rows import (
    SIMPLE_STEP,
    Case,
    Inputs,
    Reading,
    Row,
    covariance,
    fine_cells,
    gaps,
    logarithm,
)
from umlmc.sde.stages import EVALUATE, Step, call_evaluate
from umlmc.sde.steps import squares
from umlmc.sde.steps.milstein import State, correlated, dot

MOST_ROWS = 8
_MOST_LAWS = 64  # of the driver, each with its own tables
# Degrees of freedom, 4·inflow/σ². Splitting stays positive from the first, is quicker than exact
# draws from the second, and has a known order above the third.
_SPLITS_FROM, _QUICKER_FROM, _REGULAR = 1, 3, 6
_FELLER = 2  # below which a path reaches 0
_WEIGHED_RATE = 1.8  # as for a smooth payoff, since the weights are as small as the errors
_OWN_SHARE = 1e-12  # of a row's variance. Any less that the driver does not share is rounding
_MOST_REVERSION = 4.0  # κh, beyond which the ends of a step say little of what is between
_ROUNDING = 1e-12
_DRAWING = 3.0  # the work of an exact draw, in simple steps
# A step's parameters begin with where the draws' are, and the address of the program that
# finishes a date and where its own are.
_HEADER, _FINISHER, _FINISHERS = 3, 1, 2


class Layout(NamedTuple):
    """Which rows are which. Until the next date, each driven row has a `pending` change."""

    size: int
    driver: int
    gamma: float
    logs: tuple[bool, ...]
    noisy: tuple[int, ...]  # the driven rows that have noise
    normals: int  # for each date

    def pending(self, row: int) -> int:
        return self.size + row

    @property
    def clock(self) -> int:
        """It takes the place that the driver does not need."""
        return self.pending(self.driver)

    @property
    def totals(self) -> range:
        return range(2 * self.size, 2 * self.size + self.normals)


def _fits(index: int, gamma: float, row: Row) -> bool:
    terms = {ONE, monomial(index), monomial(index, 2 * gamma)}
    return row.drift.keys() <= terms and (row.shape == monomial(index, gamma) or not row.loads)


def layout(reading: Reading) -> Layout | None:
    rows = reading.rows
    drivers = [k for k, row in enumerate(rows) if driver.is_driver(row, k)]
    for index in drivers if len(rows) <= MOST_ROWS else ():
        gamma = rows[index].shape[0][1]
        fits = partial(_fits, index, gamma)
        logs = tuple(k != index and not fits(row) for k, row in enumerate(rows))
        noisy = tuple(k for k, row in enumerate(rows) if k != index and row.loads)
        normals = len(noisy) if len(noisy) < 2 else len(reading.correlation)
        found = Layout(len(rows), index, gamma, logs, noisy, normals)
        # The loads of several rows on one clock cannot change between dates.
        loads = [load for k in (index, *noisy) for load in rows[k].loads.values()]
        if len(noisy) > 1 and reading.is_timed(loads):
            continue
        if all(map(fits, moving(reading, rows, found))) and (noisy or gamma < 1):
            return found
    return None


def moving(reading: Reading, rows: list[Row], where: Layout) -> list[Row]:
    return [
        logarithm(row, k, reading.correlation) if where.logs[k] else row
        for k, row in enumerate(rows)
    ]


def shared_load(reading: Reading, row: Row, leader: Row, law: Law) -> Value:
    """The row's load on the driver's Brownian motion."""
    load: Value = covariance(reading.correlation, row.loads, leader.loads) / law.sigma
    return load


def _own_variance(reading: Reading, row: Row, leader: Row, law: Law) -> Value:
    shared = shared_load(reading, row, leader, law)
    return apply("larger", covariance(reading.correlation, row.loads, row.loads) - shared**2, 0.0)


def _advance(
    reading: Reading,
    i: Inputs,
    where: Layout,
    passage: Callable[[Law, Value, Value, Value], Passage],
    own: int,
    normals: int,
    paired: bool,
) -> State:
    """The driver has its `own` first factors, and `normals` more are added up."""
    rows = moving(reading, reading.at(i.t + 0.5 * i.h, i.p), where)
    x, count = i.graph.inputs("x", range(2 * where.size + normals)), own + normals
    w = i.increments(2 * count if paired else count)
    if paired:
        later = w[count]
        w = [a + b for a, b in zip(w[:count], w[count:], strict=True)]
        w[0] = later if passage is driver.drawn else w[0]
    index, leader = where.driver, rows[where.driver]
    law = driver.law(leader, index, reading.correlation)
    through = passage(law, x[index], i.h, w[0])
    integrals = {
        ONE: i.h,
        monomial(index): through.area,
        monomial(index, 2 * where.gamma): through.clock,
    }
    x[index] = through.end
    for k, row in enumerate(rows):
        if k != index:
            change = sum((value * integrals[m] for m, value in row.drift.items()), 0.0)
            change = change + shared_load(reading, row, leader, law) * through.driven
            x[where.pending(k)] = x[where.pending(k)] + change
    if where.noisy:
        pace = _own_variance(reading, rows[where.noisy[0]], leader, law)
        x[where.clock] = x[where.clock] + (pace if where.normals == 1 else 1.0) * through.clock
    for total, increment in zip(where.totals, w[own:], strict=False):
        x[total] = x[total] + increment
    return x if where.size > 1 else x[:1]


def _finish(reading: Reading, i: Inputs, where: Layout, leaves_law: bool) -> State:
    """Here t is the time since the last date. With `leaves_law`, see `Step.lognormal`."""
    rows, x = reading.at(0.0, i.p), i.graph.inputs("x", range(where.totals.stop))
    leader, deviation = rows[where.driver], apply("sqrt", x[where.clock])
    z = [x[total] * (1 / apply("sqrt", i.t + 1e-300)) for total in where.totals]
    own: dict[int, Value] = dict(zip(where.noisy, z, strict=False))
    if where.normals > 1:
        law, w = (
            driver.law(leader, where.driver, reading.correlation),
            correlated(reading.correlation, z),
        )
        taken = dot(leader.loads, w) * (1 / law.sigma)
        for k in where.noisy:
            own[k] = dot(rows[k].loads, w) - shared_load(reading, rows[k], leader, law) * taken
    moved = x[: where.size]
    for k in set(range(where.size)) - {where.driver}:
        change = x[where.pending(k)] + deviation * own.get(k, 0.0)
        moved[k] = x[k] * apply("exp", change) if where.logs[k] else x[k] + change
    left = [apply("log", x[0]) + x[where.pending(0)], deviation, z[0]] if leaves_law else []
    return [*moved, *[0.0] * (where.size + where.normals), *left]


@inner
def _finish_date(x: Floats, elapsed: float, p: Floats) -> None:
    call_evaluate(int(p[_FINISHER]), (x, elapsed, p[int(p[_FINISHERS]) :], x))


def _parameters(
    values: Floats,
    advance: loops.Loop,
    finish: loops.Loop | None,
    draws: Callable[[], Floats] | None,
) -> Floats:
    first = advance.parameters([0, 0, 0, *values])
    second = finish.parameters(values) if finish else np.empty(0)
    first[driver.DRAWS], first[_FINISHERS] = len(first) + len(second), len(first)
    first[_FINISHER] = address(finish.kernel, EVALUATE) if finish else 0
    return np.concatenate([first, second, draws() if draws else []])


class Price(NamedTuple):
    """dS/S = rate·dt + √square·V^γ dB, where B has the correlation `rho` with the driver's."""

    law: Law
    rate: float
    square: float
    rho: float


class Driven:
    """A system with a `Layout`, for one `Case`."""

    def __init__(self, reading: Reading, where: Layout, case: Case) -> None:
        self.reading, self.where, self.case = reading, where, case
        rows, knots = reading.rows, case.timing.mesh.knots
        law = driver.law(rows[where.driver], where.driver, reading.correlation)
        laws, highest = reading.ranges(list(law), case, knots)
        self.is_steady = np.array_equal(laws, highest)  # is the driver's law, between knots?
        self.laws = laws  # as (3, stretches)
        cells = knots if self.is_steady else fine_cells(case)
        low, high = reading.ranges(list(law), case, cells)
        self.is_sound = bool(
            np.isfinite([low, high]).all()
            and low[0].min() >= 0
            and low[2].min() > 0
            and case.start[where.driver] >= 0
        )
        self.has_inflow = bool(high[0].max() > 0)
        with np.errstate(all="ignore"):
            self.freedom = float(driver.freedom(Law(low[0], low[1], high[2])).min())
        self.can_draw = (
            where.gamma < 1 and self.is_steady and np.unique(laws, axis=1).shape[1] <= _MOST_LAWS
        )

    @property
    def can_step(self) -> bool:
        splits = self.where.gamma == 1 or self.freedom >= _SPLITS_FROM
        return self.is_sound and (self.can_draw or splits)

    @property
    def is_regular(self) -> bool:
        return self.freedom > _REGULAR

    @property
    def reaches_zero(self) -> bool:
        return self.where.gamma < 1 and self.freedom < _FELLER

    @property
    def _resolving(self) -> int:
        """The level that follows the driver's reversion. Coarser ones may agree, and be wrong."""
        reversion = (self.laws[1] * np.diff(gaps(self.case.timing.mesh.knots), axis=0)).max()
        return int(np.ceil(np.log2(max(reversion / _MOST_REVERSION, 1.0))))

    def parameters_of_law(self) -> set[int]:
        reading, index = self.reading, self.where.driver
        return reading.parameters_of(
            list(driver.law(reading.rows[index], index, reading.correlation))
        )

    def _schedule(self) -> Floats:
        times = gaps(self.case.timing.mesh.knots)[0]
        return driver.schedule(self.where.driver, times, self.laws)

    def step(
        self,
        exactly: bool = False,
        finished: bool = True,
        leaves_law: bool = False,
        weighed: bool = False,
    ) -> Step:
        """With the driver drawn `exactly`, even if that is slower.

        Unless it is `finished`, the driven rows keep their start, for a payoff in closed form.
        """
        where, reading, case = self.where, self.reading, self.case
        is_alone = where.size == 1
        drawn = self.can_draw and (exactly or is_alone or self.freedom < _QUICKER_FROM)
        passage = driver.drawn if drawn else driver.split if where.gamma < 1 else driver.lognormal
        own = squares.factors(self.freedom) if drawn else 1
        normals = where.normals if finished else 0

        def loop(paired: bool) -> loops.Loop:
            return reading.loop(_advance, (where, passage, own, normals, paired), header=_HEADER)

        advance, finish = loop(False), None
        if finished and not is_alone:
            finish = reading.loop(_finish, (where, leaves_law), loops.evaluating)
        extra = 0 if is_alone else where.size + normals + 3 * leaves_law + weighed
        step = Step(
            advance.kernel,
            partial(_parameters, case.values, advance, finish, self._schedule if drawn else None),
            (*case.start.tolist(), *[0.0] * extra),
            finish=_finish_date if finish else None,
            factors=own + normals,
            lognormal=leaves_law,
            weight=max(advance.program.work / SIMPLE_STEP, 1),
            timing=case.timing_on,
            rate_from=0 if drawn and is_alone else self._resolving,
        )
        if drawn:
            # The trapezoidal rule's mean square error is of order h², which is slow to show.
            step = replace(step, reshape=driver.draw, values=1, variance_rate=1.8, exact=is_alone)
            step = replace(step, weight=step.weight + _DRAWING)
        else:
            step = replace(step, antithetic=True, proven=where.gamma == 1 or self.is_regular)
        if not weighed:
            return step
        ratio = len(step.start) - 1
        rows = weights.Rows(where.pending(where.noisy[0]), where.clock, where.totals[0], ratio)
        return replace(
            step,
            antithetic=False,
            looks_between=False,
            paired=(loop(True).kernel, loop(True).parameters([0, 0, 0, *case.values])),
            events=(weights.Weights(rows),),
            early_rate=_WEIGHED_RATE,
        )

    def as_price(self) -> Price | None:
        """The first noisy row, or its exponential, if its terms are constant and have that form."""
        reading, where = self.reading, self.where
        if reading.is_timed():
            return None
        rows = moving(reading, reading.at(0.0, self.case.values.tolist()), where)
        leader, price = rows[where.driver], rows[where.noisy[0]]
        law = driver.law(leader, where.driver, reading.correlation)
        drift = cast("dict[Monomial, float]", dict(price.drift))  # numbers went in
        square = cast("float", covariance(reading.correlation, price.loads, price.loads))
        excess = drift.pop(monomial(where.driver, 2 * where.gamma), 0.0) + 0.5 * square
        if drift.keys() - {ONE} or abs(excess) > _ROUNDING * square or not square:
            return None
        rho = cast("float", shared_load(reading, price, leader, law)) / square**0.5
        return Price(law, drift.get(ONE, 0.0), square, min(max(rho, -1.0), 1.0))

    def why_unweighable(self) -> str:
        """Why `weights` cannot serve a payoff that jumps on an early date, if they cannot."""
        where, reading, case = self.where, self.reading, self.case
        rows = moving(reading, reading.rows, where)
        if not (self.can_draw if where.gamma < 1 else self.is_steady and not self.has_inflow):
            return (
                f"row {where.driver} cannot be drawn exactly. That needs coefficients that are "
                "constant between a few times, and no inflow if it is lognormal"
            )
        quiet = (row for k, row in enumerate(rows) if k != where.driver and k not in where.noisy)
        if len(where.noisy) != 1 or any(
            row.drift.keys() - {ONE} or (row.drift and not case.timing.steady) for row in quiet
        ):
            return f"row {where.driver} drives other rows than one price"
        if not self.has_own_noise():
            return f"row {where.noisy[0]} has no noise of its own, as when the correlation is ±1"
        return ""

    def has_own_noise(self) -> bool:
        """Whether the first noisy row has some that the driver lacks, on every stretch."""
        reading, index = self.reading, self.where.driver
        leader, price = reading.rows[index], reading.rows[self.where.noisy[0]]
        own = _own_variance(reading, price, leader, driver.law(leader, index, reading.correlation))
        least = _OWN_SHARE * covariance(reading.correlation, price.loads, price.loads)
        _, high = reading.ranges([own - least], self.case, self.case.timing.mesh.knots)
        return bool(high.min() > 0)
