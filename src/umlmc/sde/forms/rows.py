"""The drift and the noise of each row, as polynomials in the state. Row r is the node r."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.facts.bounds import bounds
from umlmc.compiler.facts.form import (
    ONE,
    Monomial,
    Polynomial,
    collected,
    degree,
    monomial,
    polynomials,
    product,
)
from umlmc.compiler.intervals import Interval
from umlmc.compiler.symbols import Graph, Value, is_zero
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.stages import Step, Timing
from umlmc.sde.steps.milstein import Matrix, State

SIMPLE_STEP = 30  # a program's `work`
_MARGIN = 1e-9  # of a stretch, at each end. A jump within rounding of a knot stands on it
_CELLS = 257  # times, between which coefficients that vary smoothly are bounded
_FAR = 1e6  # times its start: as far as another row need be followed
Loads = dict[int, Value]
"""A coefficient for each Brownian motion that has one."""


class System(NamedTuple):
    """An SDE on symbols."""

    coefficients: Callable[[Value, State, State], tuple[State, Matrix]]  # of t, x and p
    size: int
    parameters: int
    correlation: Floats
    stratonovich: bool = False
    is_superlinear: bool = False  # its drift, which must then be tamed


@dataclass(frozen=True)
class Case:
    """The numbers for which a step is wanted."""

    start: Floats
    values: Floats
    dates: Floats
    survey: Callable[[Floats], Timing] | None = None  # if the coefficients read t
    roams: bool = False  # do jumps or random inputs move a path too, to either side of 0?
    random: frozenset[int] = frozenset()  # the parameters whose `values` are only medians

    @cached_property
    def timing(self) -> Timing:
        return self.survey(self.dates) if self.survey else Timing(mesh.through(self.dates))

    def timing_on(self, dates: Floats) -> Timing:
        """A step's `timing`. The step was chosen for this mesh, and serves no other."""
        assert np.array_equal(dates, self.dates)
        return self.timing


class Row(NamedTuple):
    """It moves by drift·dt + shape·Σ loads[j]·dBⱼ. Its coefficients read only t and p."""

    drift: Polynomial
    shape: Monomial
    loads: Loads
    is_log: bool = False  # is it the logarithm of the row that moves so?


class Inputs(NamedTuple):
    """Of a step's program."""

    graph: Graph
    x: State
    t: Value
    h: Value
    p: State

    def increments(self, count: int) -> State:
        return self.graph.inputs("w", range(count))


def covariance(correlation: Floats, a: Loads, b: Loads) -> Value:
    pairs = ((j, m) for j in a for m in b if correlation[j, m])
    return sum((float(correlation[j, m]) * (a[j] * b[m]) for j, m in pairs), 0.0)


def gaps(times: Floats) -> tuple[Floats, Floats]:
    """Their starts and ends, leaving out any that have no length."""
    kept = np.diff(times) > 0
    return times[:-1][kept], times[1:][kept]


def fine_cells(case: Case) -> Floats:
    return np.union1d(case.timing.mesh.knots, np.linspace(0, case.dates[-1], _CELLS))


def _row(drift: Polynomial, noise: dict[int, Polynomial]) -> Row | None:
    shapes = {shape for entry in noise.values() for shape in entry} or {ONE}
    if len(shapes) > 1:
        return None
    (shape,) = shapes
    return Row(drift, shape, {j: entry[shape] for j, entry in noise.items() if entry})


def _in_itos_form(rows: list[Row], correlation: Floats) -> Iterator[Row]:
    for row in rows:
        terms = list(row.drift.items())
        for k, exponent in row.shape:
            shared = covariance(correlation, row.loads, rows[k].loads)
            slope = product(row.shape, monomial(k, -1.0), rows[k].shape)
            terms.append((slope, 0.5 * exponent * shared))
        yield row._replace(drift=collected(terms))


def logarithm(row: Row, index: int, correlation: Floats) -> Row:
    """By Itô's formula."""
    inverse = monomial(index, -1.0)
    shape = product(row.shape, inverse) if row.loads else ONE
    terms = [(product(factors, inverse), value) for factors, value in row.drift.items()]
    terms.append((product(shape, shape), -0.5 * covariance(correlation, row.loads, row.loads)))
    return Row(collected(terms), shape, row.loads, is_log=True)


class Reading:
    """The form of a system, while the rows in `positive` are not negative.

    The parameters in `fixed` are taken as those numbers, and the others stay symbols.
    """

    def __init__(self, system: System, positive: Collection[int], fixed: dict[int, float]) -> None:
        self.system, self.correlation, size = system, system.correlation, system.size
        self.positive = positive
        self._graph = graph = Graph()
        inputs = graph.inputs("x", range(size + 1 + system.parameters))
        p = [fixed.get(k, symbol) for k, symbol in enumerate(inputs[size + 1 :])]
        drift, matrix = system.coefficients(inputs[size], inputs[:size], p)
        entries = [*drift, *(entry for row in matrix for entry in row.values())]
        forms = iter(polynomials(graph, entries, range(size), positive))
        self._drifts = [next(forms) for _ in drift]
        self._noises = [{j: next(forms) for j in row} for row in matrix]
        self.rows = self._rows()
        every = (value for row in self.rows for value in (*row.drift.values(), *row.loads.values()))
        self._coefficients = graph.program(list(every))
        self._loops: dict[object, loops.Loop] = {}

    def _rows(self) -> list[Row]:
        """All of them; or none, if the noise of one is not a power of the rows."""
        found = [_row(*each) for each in zip(self._drifts, self._noises, strict=True)]
        rows = [row for row in found if row and all(k < len(found) for k, _ in row.shape)]
        if len(rows) < len(found):
            return []
        return list(_in_itos_form(rows, self.correlation)) if self.system.stratonovich else rows

    def at(self, t: Value, p: State) -> list[Row]:
        """The rows with other symbols, or with numbers, for t and p."""
        # A coefficient that reads the state cannot occur, since it would be a monomial.
        found = iter(self._coefficients.replay([*[0.0] * self.system.size, t, *p]))
        return [
            Row({m: next(found) for m in row.drift}, row.shape, {j: next(found) for j in row.loads})
            for row in self.rows
        ]

    def ranges(self, values: list[Value], case: Case, times: Floats) -> tuple[Floats, Floats]:
        """Bounds on functions of the coefficients of `rows`, as (values, gaps between `times`)."""
        starts, ends = gaps(times)
        margin = (ends - starts) * _MARGIN + 4 * np.spacing(ends)
        inside = Interval(starts + margin, ends - margin)
        fixed = [Interval(value, value) for value in np.append(case.start, case.values)]
        program, size = self._graph.program(values), self.system.size
        found = bounds(program, [*fixed[:size], inside, *fixed[size:]])
        pairs = [[np.broadcast_to(end, len(ends)) for end in found[k]] for k in program.outputs]
        low, high = np.array(pairs).transpose(1, 0, 2)
        return low, high

    def is_timed(self, values: list[Value] | None = None) -> bool:
        """Whether these read t, or else any coefficient does."""
        program = self._coefficients if values is None else self._graph.program(values)
        return any(self.system.size in read for read in program.reads())

    def parameters_of(self, values: list[Value]) -> set[int]:
        first = self.system.size + 1
        return {
            k - first for read in self._graph.program(values).reads() for k in read if k >= first
        }

    def stays_positive(self, index: int, case: Case) -> bool:
        """Whether the row is geometric, or has an inflow and noise that fades at 0, like CIR."""
        drift, noise = self._drifts[index], self._noises[index].values()
        shapes = {shape for entry in noise for shape in entry}
        if shapes not in ({monomial(index, 0.5)}, {monomial(index)}):
            return self.is_geometric(index, case)
        if drift.keys() - {ONE, monomial(index)}:
            return self.is_geometric(index, case)
        if ONE not in drift:
            return True
        cells = fine_cells(case) if self.is_timed([drift[ONE]]) else np.array([0, case.dates[-1]])
        return bool(self.ranges([drift[ONE]], case, cells)[0].min() >= 0)

    def is_geometric(self, index: int, case: Case) -> bool:
        """Whether the row's drift and noise are the row times something bounded as it nears 0.

        It then never gets there.
        """
        monomials = [*self._drifts[index], *(m for p in self._noises[index].values() for m in p)]
        if not monomials or any(degree(factors, index) < 1 for factors in monomials):
            return False
        factors = [pair for each in monomials for pair in each if pair[0] >= self.system.size]
        if not factors:
            return True
        program = self._graph.program([self._graph.symbol(node) for node, _ in factors])
        box = [Interval(-size, size) for size in _FAR * (np.abs(case.start) + 1)]
        box[index] = Interval(np.float64(0), abs(case.start[index]))
        box.append(Interval(np.float64(0), case.dates[-1]))
        found = bounds(program, [*box, *(Interval(value, value) for value in case.values)])
        for (_, exponent), output, read in zip(
            factors, program.outputs, program.reads(), strict=True
        ):
            low, high = found[output]
            has_pole = exponent < 0 and low <= 0 <= high
            if index in read and (has_pole or not np.isfinite([low, high]).all()):
                return False
        return True

    def step(
        self, scheme: Callable[..., State], options: tuple[Any, ...], case: Case, **traits: Any
    ) -> Step:
        """From `scheme(self, inputs, *options)`, which gives the next state and compiles once."""
        loop = self.loop(scheme, options)
        step = Step(
            loop.kernel,
            loop.parameters(case.values),
            tuple(case.start.tolist()),
            weight=max(loop.program.work / SIMPLE_STEP, 1),
            timing=case.timing_on,
            program=loop.program,
        )
        return replace(step, **traits)

    def loop(
        self,
        scheme: Callable[..., State],
        options: tuple[Any, ...],
        made_by: Callable[..., loops.Loop] = loops.advancing,
        header: int = 0,
    ) -> loops.Loop:
        """Its parameters are a `header` of so many numbers, and then the system's."""
        if (scheme, options) not in self._loops:
            graph, count = Graph(), header + self.system.parameters
            (t,), (h,) = graph.inputs("t", [0]), graph.inputs("h", [0])
            x, p = graph.inputs("x", range(self.system.size)), graph.inputs("p", range(count))
            outputs = scheme(self, Inputs(graph, x, t, h, p[header:]), *options)
            self._loops[scheme, options] = made_by(graph.program(outputs), count)
        return self._loops[scheme, options]


def are_independent(correlation: Floats, a: Row, b: Row) -> bool:
    return is_zero(covariance(correlation, a.loads, b.loads))
