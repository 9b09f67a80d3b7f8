"""A CIR or lognormal component V, and others that are Gaussian given its path, as in Heston.

Each of those, or its logarithm, has a drift that is linear in V and V^2γ, and noise in V^γ. The
part of that noise which V shares follows from V's own equation. The rest is drawn once for each
date, on the clock ∫V^2γ dt. So no Lévy area is needed, and a geometric component stays positive.
Those components are current only on dates. In between, each has a pending change.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, cast

import numpy as np

from umlmc.compiler.facts.form import ONE, Monomial, monomial
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.form import Case, Component, Form, covariance, fine_cells, gaps, logarithm
from umlmc.sde.coefficients import correlated, dot
from umlmc.sde.payoffs.style import LAW
from umlmc.sde.programs import (
    ANTITHETIC,
    PAIRED,
    PLAIN,
    Changes,
    Programs,
    Tick,
    Variables,
    component,
)
from umlmc.sde.schemes.forms import chi_squared, variance
from umlmc.sde.schemes.forms.variance import Law, Passage
from umlmc.sde.schemes.scheme import (
    STATISTIC,
    Convergence,
    Kernel,
    Reshaping,
    Scheme,
    programs_of,
)

MOST_COMPONENTS = 8
_MOST_LAWS = 64  # of the variance, each with its own tables
# Degrees of freedom, 4·inflow/σ². Splitting stays positive from the first, and is quicker than
# exact draws from the second. Beyond the third, the χ² tables would lose their digits.
_SPLITS_FROM, _QUICKER_FROM, _MOST_FREEDOM = 1, 3, 1e16
_DRAWN_RATE = 1.8  # the trapezoidal rule's mean square error is of order h², which is slow to show
_WEIGHED_RATE = 1.8  # as for a smooth payoff, since the weights are as small as the errors
_OWN_SHARE = 1e-12  # of a component's variance. Any less that V does not share is rounding
_MOST_REVERSION = 4.0  # κh, beyond which the ends of a step say little of what is between
_ROUNDING = 1e-12
_DRAWING = 3.0  # the work of an exact draw, in simple steps
CLOCK, _RATIO = "integrated variance", "log likelihood ratio"


def pending(index: int) -> str:
    return f"pending[{index}]"


class Layout(NamedTuple):
    """Which components are which."""

    size: int
    variance: int
    gamma: float
    logs: tuple[bool, ...]
    noisy: tuple[int, ...]  # the others that have noise
    normals: int  # for each date

    @property
    def others(self) -> list[int]:
        return [k for k in range(self.size) if k != self.variance]

    @property
    def totals(self) -> list[str]:
        """The variables that add up the increments behind those normals."""
        return [f"increment[{k}]" for k in range(self.normals)]


def _fits(index: int, gamma: float, member: Component) -> bool:
    terms = {ONE, monomial(index), monomial(index, 2 * gamma)}
    return member.drift.keys() <= terms and (
        member.shape == monomial(index, gamma) or not member.loads
    )


@lru_cache(maxsize=128)
def layout(form: Form) -> Layout | None:
    components = form.components
    candidates = [k for k, member in enumerate(components) if variance.is_variance(member, k)]
    for index in candidates if len(components) <= MOST_COMPONENTS else ():
        gamma = components[index].shape[0][1]
        fits = partial(_fits, index, gamma)
        logs = tuple(k != index and not fits(member) for k, member in enumerate(components))
        noisy = tuple(k for k, member in enumerate(components) if k != index and member.loads)
        normals = len(noisy) if len(noisy) < 2 else len(form.correlation)
        found = Layout(len(components), index, gamma, logs, noisy, normals)
        # The loads of several components on one clock cannot change between dates.
        loads = [load for k in (index, *noisy) for load in components[k].loads.values()]
        if len(noisy) > 1 and form.is_timed(loads):
            continue
        if all(map(fits, moving(form, components, found))) and (noisy or gamma < 1):
            return found
    return None


def moving(form: Form, components: list[Component], where: Layout) -> list[Component]:
    return [
        logarithm(member, k, form.correlation) if where.logs[k] else member
        for k, member in enumerate(components)
    ]


def shared_load(form: Form, member: Component, leader: Component, law: Law) -> Value:
    """The component's load on V's Brownian motion."""
    load: Value = covariance(form.correlation, member.loads, leader.loads) / law.sigma
    return load


def _own_variance(form: Form, member: Component, leader: Component, law: Law) -> Value:
    shared = shared_load(form, member, leader, law)
    return apply(
        "larger", covariance(form.correlation, member.loads, member.loads) - shared**2, 0.0
    )


@lru_cache(maxsize=128)
def _law_of(form: Form, where: Layout) -> Law:
    return variance.law(form.components[where.variance], where.variance, form.correlation)


@lru_cache(maxsize=128)
def _excess_noise(form: Form, where: Layout) -> Value:
    """What the first noisy component has of its own, beyond rounding."""
    leader, price = form.components[where.variance], form.components[where.noisy[0]]
    least = _OWN_SHARE * covariance(form.correlation, price.loads, price.loads)
    return _own_variance(form, price, leader, _law_of(form, where)) - least


class _Plan(NamedTuple):
    """What a step does."""

    passage: Callable[[Law, Value, Value, Value], Passage]
    own: int  # V has the first so many factors
    settles: bool  # or do the others keep their start, for a payoff in closed form?
    leaves_law: bool
    weighed: bool
    integral: bool  # is V's integral over the step wanted?


def _step(form: Form, where: Layout, plan: _Plan, v: Variables, tick: Tick) -> Changes:
    components, w = moving(form, form.at(tick.t + 0.5 * tick.h, v.p), where), tick.w
    index, leader = where.variance, components[where.variance]
    law = variance.law(leader, index, form.correlation)
    # An exact draw is a value and not an increment, so a coarse path takes the later one.
    first = tick.parts[-1][0] if plan.passage is variance.drawn else w[0]
    through = plan.passage(law, v.x[index], tick.h, first)
    integrals = {
        ONE: tick.h,
        monomial(index): through.area,
        monomial(index, 2 * where.gamma): through.clock,
    }
    changes = {component(index): through.end} | ({STATISTIC: through.area} if plan.integral else {})
    for k in where.others:
        change = sum((value * integrals[m] for m, value in components[k].drift.items()), 0.0)
        change = change + shared_load(form, components[k], leader, law) * through.driven
        changes[pending(k)] = v[pending(k)] + change
    if where.noisy:
        pace = _own_variance(form, components[where.noisy[0]], leader, law)
        changes[CLOCK] = v[CLOCK] + (pace if where.normals == 1 else 1.0) * through.clock
    for total, increment in zip(where.totals, w[plan.own :], strict=False):
        changes[total] = v[total] + increment
    return changes


def _settle(form: Form, where: Layout, plan: _Plan, v: Variables, tick: Tick) -> Changes:
    components, deviation = form.at(0.0, v.p), apply("sqrt", v[CLOCK])
    z = [v[total] * (1 / apply("sqrt", tick.h + 1e-300)) for total in where.totals]
    own: dict[int, Value] = dict(zip(where.noisy, z, strict=False))
    if where.normals > 1:
        leader, w = components[where.variance], correlated(form.correlation, z)
        law = variance.law(leader, where.variance, form.correlation)
        taken = dot(leader.loads, w) * (1 / law.sigma)
        for k in where.noisy:
            own[k] = (
                dot(components[k].loads, w) - shared_load(form, components[k], leader, law) * taken
            )
    changes: Changes = dict.fromkeys([*map(pending, where.others), CLOCK, *where.totals], 0.0)
    for k in where.others:
        change = v[pending(k)] + deviation * own.get(k, 0.0)
        changes[component(k)] = v.x[k] * apply("exp", change) if where.logs[k] else v.x[k] + change
    if plan.leaves_law:
        law_of_log = (apply("log", v.x[0]) + v[pending(0)], deviation, z[0])
        changes |= dict(zip(LAW, law_of_log, strict=True))
    return changes


@lru_cache(maxsize=256)
def _programs(form: Form, where: Layout, plan: _Plan) -> Programs:
    totals, is_alone = where.totals if plan.settles else [], where.size == 1
    names = [] if is_alone else [*map(pending, where.others), CLOCK, *totals]
    names += [*LAW] * plan.leaves_law + [_RATIO] * plan.weighed
    usual = PLAIN if plan.passage is variance.drawn else ANTITHETIC
    return programs_of(
        form.structure,
        partial(_step, form, where, plan),
        plan.own + len(totals),
        reading=PAIRED if plan.weighed else usual,
        start=dict.fromkeys(names, 0.0),
        settle=partial(_settle, form, where, plan) if plan.settles and not is_alone else None,
    )


class Price(NamedTuple):
    """dS/S = rate·dt + √square·V^γ dB, where B has the correlation `rho` with V's."""

    law: Law
    rate: float
    square: float
    rho: float


class Conditional:
    """A system with a `Layout`, for one `Case`."""

    def __init__(self, form: Form, where: Layout, case: Case) -> None:
        self.form, self.where, self.case = form, where, case
        law, knots = _law_of(form, where), case.timing.mesh.knots
        laws, highest = form.ranges(list(law), case, knots)
        self.is_steady = np.array_equal(laws, highest)  # is V's law, between knots?
        self.laws = laws  # as (3, stretches)
        low, high = (
            (laws, laws) if self.is_steady else form.ranges(list(law), case, fine_cells(case))
        )
        self.is_sound = bool(
            np.isfinite([low, high]).all()
            and low[0].min() >= 0
            and low[2].min() > 0
            and case.start[where.variance] >= 0
        )
        self.has_inflow = bool(high[0].max() > 0)
        with np.errstate(all="ignore"):
            self.freedom = float(variance.freedom(Law(low[0], low[1], high[2])).min())
        is_few = laws.shape[1] <= _MOST_LAWS or np.unique(laws, axis=1).shape[1] <= _MOST_LAWS
        is_tabled = where.gamma < 1 and self.freedom < _MOST_FREEDOM
        self.can_draw = is_tabled and self.is_steady and is_few

    @property
    def can_step(self) -> bool:
        splits = self.where.gamma == 1 or self.freedom >= _SPLITS_FROM
        return self.is_sound and (self.can_draw or splits)

    @property
    def is_regular(self) -> bool:
        return self.freedom > variance.REGULAR

    @property
    def reaches_zero(self) -> bool:
        return self.where.gamma < 1 and self.freedom < variance.FELLER

    @property
    def _resolving(self) -> int:
        """The level that follows V's reversion. Coarser ones may agree, and be wrong."""
        reversion = (self.laws[1] * np.diff(gaps(self.case.timing.mesh.knots), axis=0)).max()
        return int(np.ceil(np.log2(max(reversion / _MOST_REVERSION, 1.0))))

    def parameters_of_law(self) -> set[int]:
        return self.form.parameters_of(list(_law_of(self.form, self.where)))

    def _schedule(self) -> Floats:
        times = gaps(self.case.timing.mesh.knots)[0]
        return variance.schedule(self.where.variance, times, self.laws)

    def scheme(
        self,
        exactly: bool = False,
        settles: bool = True,
        leaves_law: bool = False,
        weighed: bool = False,
        integral: bool = False,
    ) -> Scheme:
        """With V drawn `exactly`, even if that is slower. `_Plan` explains the rest."""
        where, is_alone = self.where, self.where.size == 1
        is_drawn = self.can_draw and (exactly or is_alone or self.freedom < _QUICKER_FROM)
        level = 0 if is_drawn and is_alone else self._resolving
        passage: Callable[[Law, Value, Value, Value], Passage]
        if is_drawn:
            passage, own = variance.drawn, chi_squared.factors(self.freedom)
            reshaping = Reshaping(Kernel(variance.draw, self._schedule), 1, _DRAWING)
            rate = _DRAWN_RATE if where.noisy else 2.0
            convergence = Convergence(rate, from_level=level, is_exact=is_alone and not integral)
        else:
            passage, own = variance.split if where.gamma < 1 else variance.lognormal, 1
            is_proven = where.gamma == 1 or self.is_regular
            reshaping, convergence = None, Convergence(is_proven=is_proven, from_level=level)
        plan = _Plan(passage, own, settles, leaves_law, weighed, integral)
        return Scheme(
            _programs(self.form, where, plan),
            convergence._replace(early_rate=_WEIGHED_RATE) if weighed else convergence,
            reshaping=reshaping,
            leaves_log_law=leaves_law,
            likelihoods=(pending(where.noisy[0]), CLOCK, *where.totals, _RATIO) if weighed else (),
        )

    def as_price(self) -> Price | None:
        """The first noisy component, or its exponential, if it has that form at all times."""
        form, where = self.form, self.where
        if form.is_timed():
            return None
        components = moving(form, form.at(0.0, self.case.values.tolist()), where)
        leader, price = components[where.variance], components[where.noisy[0]]
        law = variance.law(leader, where.variance, form.correlation)
        drift = cast("dict[Monomial, float]", dict(price.drift))  # numbers went in
        square = cast("float", covariance(form.correlation, price.loads, price.loads))
        excess = drift.pop(monomial(where.variance, 2 * where.gamma), 0.0) + 0.5 * square
        if drift.keys() - {ONE} or abs(excess) > _ROUNDING * square or not square:
            return None
        rho = cast("float", shared_load(form, price, leader, law)) / square**0.5
        return Price(law, drift.get(ONE, 0.0), square, min(max(rho, -1.0), 1.0))

    def why_unweighable(self) -> str:
        """Why likelihoods cannot smooth an early discontinuity, if they cannot."""
        where, form, case = self.where, self.form, self.case
        components = moving(form, form.components, where)
        if not (self.can_draw if where.gamma < 1 else self.is_steady and not self.has_inflow):
            return (
                f"component {where.variance} cannot be drawn exactly. That needs coefficients that "
                "are constant between a few times, and no inflow if it is lognormal"
            )
        quiet = (
            member
            for k, member in enumerate(components)
            if k != where.variance and k not in where.noisy
        )
        if len(where.noisy) != 1 or any(
            member.drift.keys() - {ONE} or (member.drift and not case.timing.steady)
            for member in quiet
        ):
            return f"component {where.variance} drives other components than one price"
        if not self.has_own_noise():
            return (
                f"component {where.noisy[0]} has no noise of its own, as when the correlation is ±1"
            )
        return ""

    def has_own_noise(self) -> bool:
        """Whether the first noisy component has some that V lacks, on every stretch."""
        excess, knots = _excess_noise(self.form, self.where), self.case.timing.mesh.knots
        return bool(self.form.ranges([excess], self.case, knots)[1].min() > 0)
