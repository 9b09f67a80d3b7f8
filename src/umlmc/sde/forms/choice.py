"""Which step an SDE gets from its form. The form is read once, and the numbers at each call."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from umlmc.compiler.facts.form import ONE
from umlmc.compiler.symbols import Graph, Program, Value, apply
from umlmc.numerics.jit import Floats
from umlmc.sde.forms import coupled, driven, heston_path, linear, options
from umlmc.sde.forms.driven import Driven
from umlmc.sde.forms.options import Option
from umlmc.sde.forms.rows import Case, Reading, Row, System
from umlmc.sde.payoffs import Named, asian
from umlmc.sde.stages import Payoff, Step
from umlmc.sde.steps import cir
from umlmc.sde.steps.milstein import Matrix, State

Stages = tuple[Step, Payoff]


def _exponents(system: System) -> list[int]:
    """The parameters that are in an exponent, and so decide the form by their values."""
    graph, size = Graph(), system.size
    inputs = graph.inputs("x", range(system.parameters + 1 + size))
    drift, matrix = system.coefficients(inputs[-size - 1], inputs[-size:], inputs[: -size - 1])
    program = graph.program([*drift, *(entry for row in matrix for entry in row.values())])
    powers = [node.operands[1] for node in program.nodes if node.operation == "power"]
    reads = program.node_reads() if powers else []
    return sorted({k for node in powers for k in reads[node] if k < system.parameters})


def _named(kind: str, rows: Sequence[int], size: int) -> list[str]:
    """Such as "geometric row 0"."""
    if len(rows) in (0, size):
        return [f"{kind} {'rows' if size > 1 else 'row'}"] if rows else []
    return [f"{kind} {'rows' if len(rows) > 1 else 'row'} {', '.join(map(str, rows))}"]


class Forms:
    def __init__(self, system: System) -> None:
        self._system, self._exponents = system, _exponents(system)
        self._readings: dict[object, Reading] = {}

    def _reading(self, positive: frozenset[int], case: Case) -> Reading:
        fixed = {k: float(case.values[k]) for k in self._exponents}
        if (key := (positive, *fixed.values())) not in self._readings:
            self._readings[key] = Reading(self._system, positive, fixed)
        return self._readings[key]

    def reading(self, case: Case) -> Reading:
        """Take every row as never negative, and drop those that are not so even then."""
        positive = frozenset(() if case.roams else np.flatnonzero(case.start >= 0).tolist())
        while True:
            reading = self._reading(positive, case)
            kept = frozenset(k for k in positive if reading.stays_positive(k, case))
            if kept == positive:
                return reading
            positive = kept

    def positive_rows(self, case: Case) -> tuple[int, ...]:
        """The geometric rows that start above 0, and which their equation never takes there."""
        reading = self.reading(case)
        above = np.flatnonzero(case.start > 0).tolist() if not case.random else []
        return tuple(k for k in above if reading.is_geometric(k, case))

    def _driven(self, case: Case) -> Driven | None:
        reading = self.reading(case)
        where = driven.layout(reading)
        if where is None or where.driver not in reading.positive:
            return None
        model = Driven(reading, where, case)
        return model if model.can_step else None

    def _step(self, case: Case, model: Driven | None, has_barrier: bool = False) -> Step | None:
        reading = self.reading(case)
        gaussian = linear.as_gaussian(reading, reading.rows)
        if case.roams:
            is_fit = gaussian and self._takes_events(reading, gaussian, case)
            return _gaussian(reading, gaussian, case) if is_fit else None
        if gaussian:
            return _gaussian(reading, gaussian, case)
        if model:
            return _driven(model, has_barrier)
        is_additive = reading.rows and all(row.shape == ONE for row in reading.rows)
        if is_additive and linear.is_stiff(reading, reading.rows, case):
            step = linear.beside_nonlinear(reading, case, self._system.is_superlinear)
            return replace(step, remarks=("stiff linear part taken exactly",))
        return None

    def _takes_events(self, reading: Reading, rows: list[Row], case: Case) -> bool:
        """Whether the exact step is a program, and has that form at every value that is drawn."""
        if case.random and (reading.is_timed() or not case.random.isdisjoint(self._exponents)):
            return False
        return case.timing.steady and not _is_coupled(reading, rows)

    def is_whole(self, case: Case) -> bool:
        """Whether the step follows all that the coefficients do in the state, roots included."""
        reading = self.reading(case)
        return bool(linear.as_gaussian(reading, reading.rows) or self._driven(case))

    def is_driven(self, case: Case) -> bool:
        reading = self.reading(case)
        return not linear.as_gaussian(reading, reading.rows) and bool(self._driven(case))

    def for_early_jumps(self, case: Case, usual: Step) -> Step | None:
        """For a payoff that jumps on a date before the last, if the form has a step for that."""
        reading = self.reading(case)
        if linear.as_gaussian(reading, reading.rows) and not (usual.paired or case.roams):
            return replace(linear.strong(reading, case), remarks=usual.remarks)
        model = self._driven(case)
        return _weighed(model, usual) if model and model.where.size > 1 else None

    def rough_in(self, case: Case, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """The arguments of a driver that can reach 0; and those that decide the form."""
        model, rooted = self._driven(case), []
        if model and model.reaches_zero:
            rooted = ["x0", "horizon", *(names[k] for k in model.parameters_of_law())]
        return rooted, [names[k] for k in self._exponents]

    def for_function(self, case: Case, program: Program, paid: Payoff) -> Stages | None:
        """None if the form has nothing better than the general steps. `program` pays."""
        model = self._driven(case)
        if model and len(case.dates) == 1:
            found = options.recognised(program, len(case.start), case.values.tolist())
            if stages := _priced(model, found, paid.shape):
                return stages
        step = self._step(case, model)
        return None if step is None else (step, paid)

    def for_named(self, case: Case, named: Named) -> Stages | None:
        """Likewise. What watches a path all the time needs a general step, or a CIR row."""
        model, contract, is_digital = self._driven(case), named.contract, named.style == "digital-"
        if named.is_continuous and model:
            return _watched(model, named) if len(case.start) > 1 else _averaged(model, named)
        if named.is_continuous:
            return None
        if model and named.style in ("", "digital-"):
            option = Option(0, False, contract.discount, contract.sign, contract.strike, is_digital)
            if stages := _priced(model, [option], ()):
                return stages
        has_barrier = "-and-" in named.style
        step = self._step(case, model, has_barrier)
        if step is None:
            return None
        if step.exact:  # on this mesh, whatever its coefficients do in time
            return step, named.on(replace(step, timing=None))
        # A general step for one row can smooth these, which is worth more unless it is stiff.
        if len(case.start) == 1 and (has_barrier or (is_digital and not step.paired)):
            return None
        if has_barrier and not step.lognormal:
            step = self.for_early_jumps(case, step)
        return (step, named.on(step)) if step else None


def _is_coupled(reading: Reading, rows: list[Row]) -> bool:
    return linear.reads_others(rows) or linear.shares_noise(reading, rows)


def _gaussian(reading: Reading, rows: list[Row], case: Case) -> Step | None:
    logs, size = [row.is_log for row in rows], len(rows)
    kinds = " and ".join(
        [
            *_named("linear", [k for k in range(size) if not logs[k]], size),
            *_named("geometric", [k for k in range(size) if logs[k]], size),
        ]
    )
    if case.timing.steady:
        is_coupled = _is_coupled(reading, rows)
        step = coupled.step(reading, logs, case) if is_coupled else linear.step(reading, rows, case)
        return step and replace(step, remarks=(f"{kinds} drawn exactly",))
    is_stiff = linear.is_stiff(reading, rows, case)
    if not linear.reads_others(rows):
        step = linear.step(reading, rows, case)
        if is_stiff and linear.shares_noise(reading, rows):
            step = replace(step, rate_from=linear.resolving(reading, case))
    elif any(logs):
        step = linear.strong(reading, case)
    elif is_stiff:
        step = linear.beside_nonlinear(reading, case, tamed=False)
    else:
        return None
    return replace(step, remarks=(f"{kinds} recognised",))


def _remarks(model: Driven) -> tuple[str, ...]:
    where = model.where
    (kind,) = _named("CIR" if where.gamma < 1 else "lognormal", [where.driver], where.size)
    if where.size == 1:
        return (f"{kind} {'drawn exactly' if model.can_draw else 'recognised'}",)
    others = [k for k in range(where.size) if k != where.driver]
    return (f"{kind} drives {_named('', others, where.size)[0].strip()}",)


def _weighed(model: Driven, usual: Step) -> Step:
    """The step for a payoff that jumps on an early date; or the `usual`, with why none will do."""
    if reason := model.why_unweighable():
        because = f"The payoff jumps on a date before the last, and {reason}."
        return replace(usual, slow_because=because)
    step = model.step(exactly=True, weighed=True)
    return replace(step, remarks=(*usual.remarks, "levels weighed by their likelihoods"))


def _driven(model: Driven, has_barrier: bool) -> Step:
    where = model.where
    is_price = where.noisy == (0,) and where.logs[0] and bool(model.case.start[0] > 0)
    return replace(model.step(leaves_law=has_barrier and is_price), remarks=_remarks(model))


def _priced(model: Driven, paid: list[Option], shape: tuple[int, ...]) -> Stages | None:
    if (payoff := options.payoff(model, paid, shape)) is None:
        return None
    remarks = (*_remarks(model), "payoff in closed form given that row")
    return replace(model.step(finished=False), remarks=remarks), payoff


def _averaged(model: Driven, named: Named) -> Stages | None:
    """An Asian option on a CIR row alone, as the built-in model has it where paths come near 0."""
    if named.style != "asian-" or model.reading.is_timed() or model.is_regular:
        return None
    inflow, kappa, sigma = model.laws[:, 0].tolist()
    if kappa <= 0:
        return None
    step = cir.exact(float(model.case.start[0]), (kappa, inflow / kappa, sigma), integral=True)
    return replace(step, remarks=_remarks(model)), asian.of_integral(named.contract)


def _watched(model: Driven, named: Named) -> Stages | None:
    """Heston's price, watched all the time as the built-in model does."""
    where, start = model.where, model.case.start.tolist()
    is_heston = where.gamma < 1 and where.noisy == (0,) and where.logs[0] and start[0] > 0
    if not (is_heston and (price := model.as_price()) and price.law.kappa > 0):
        return None
    (inflow, kappa, sigma), scale = map(float, price.law), price.square
    variance = kappa, scale * inflow / kappa, sigma * scale**0.5
    step, paid = heston_path.stages(
        named, scale * start[where.driver], variance, price.rate, price.rho
    )
    return replace(step, remarks=_remarks(model)), paid


def _heston(t: Value, x: State, p: State) -> tuple[State, Matrix]:
    (price, v), (drift, kappa, theta, sigma, rho) = x, p
    root = apply("sqrt", v)
    loads = {0: rho * root * price, 1: apply("sqrt", 1 - rho * rho) * root * price}
    return [drift * price, kappa * (theta - v)], [loads, {0: sigma * root}]


@cache
def _heston_forms() -> Forms:
    return Forms(System(_heston, 2, 5, np.eye(2)))


def weighed_heston(usual: Step, start: tuple[float, float], values: Floats, dates: Floats) -> Step:
    """The built-in model's step for early jumps. `values` are the drift, κ, θ, σ and ρ."""
    model = _heston_forms()._driven(Case(np.array(start), values, dates))
    return _weighed(model, usual) if model else usual
