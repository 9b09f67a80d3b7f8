"""The drift and the noise of each component, as polynomials in the state.

Component k is the node k of their monomials.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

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
from umlmc.compiler.symbols import Graph, Value
from umlmc.numerics.jit import Floats
from umlmc.sde.analysis.structure import Structure
from umlmc.sde.mesh import Timing
from umlmc.sde.programs import State

_MARGIN = 1e-9  # of a stretch, at each end. A break within rounding of a knot stands on it
_CELLS = 257  # times, between which coefficients that vary smoothly are bounded
_FAR = 1e6  # times its start: as far as another component need be followed
Loads = dict[int, Value]
"""A coefficient for each Brownian motion that has one."""


@dataclass(frozen=True)
class Case:
    """The numbers for which a form is wanted."""

    start: Floats
    values: Floats
    horizon: float  # finite, if only nominal
    find_timing: Callable[[], Timing]
    roams: bool  # does anything but the equation move a path, to either side of 0?
    random: frozenset[int]  # the parameters whose `values` are only medians

    @property
    def timing(self) -> Timing:
        return self.find_timing()


class Component(NamedTuple):
    """A component that moves by drift·dt + shape·Σ loads[j]·dBⱼ. These read only t and p."""

    drift: Polynomial
    shape: Monomial
    loads: Loads
    is_log: bool = False  # is it the logarithm of the component that moves so?


def covariance(correlation: Floats, a: Loads, b: Loads) -> Value:
    pairs = ((j, m) for j in a for m in b if correlation[j, m])
    return sum((float(correlation[j, m]) * (a[j] * b[m]) for j, m in pairs), 0.0)


def gaps(times: Floats) -> tuple[Floats, Floats]:
    """Their starts and ends, leaving out any that have no length."""
    kept = np.diff(times) > 0
    return times[:-1][kept], times[1:][kept]


def fine_cells(case: Case) -> Floats:
    return np.union1d(case.timing.mesh.knots, np.linspace(0, case.horizon, _CELLS))


def _row(drift: Polynomial, noise: dict[int, Polynomial]) -> Component | None:
    shapes = {shape for entry in noise.values() for shape in entry} or {ONE}
    if len(shapes) > 1:
        return None
    (shape,) = shapes
    return Component(drift, shape, {j: entry[shape] for j, entry in noise.items() if entry})


def _in_itos_form(components: list[Component], correlation: Floats) -> Iterator[Component]:
    for component in components:
        terms = list(component.drift.items())
        for k, exponent in component.shape:
            shared = covariance(correlation, component.loads, components[k].loads)
            slope = product(component.shape, monomial(k, -1.0), components[k].shape)
            terms.append((slope, 0.5 * exponent * shared))
        yield component._replace(drift=collected(terms))


def logarithm(component: Component, index: int, correlation: Floats) -> Component:
    """By Itô's formula."""
    inverse = monomial(index, -1.0)
    shape = product(component.shape, inverse) if component.loads else ONE
    terms = [(product(factors, inverse), value) for factors, value in component.drift.items()]
    terms.append(
        (product(shape, shape), -0.5 * covariance(correlation, component.loads, component.loads))
    )
    return Component(collected(terms), shape, component.loads, is_log=True)


class Form:
    """The form of a system, while the components in `positive` are not negative.

    The parameters that are `exponents` are `fixed` as numbers, and the others stay symbols.
    """

    def __init__(
        self, structure: Structure, positive: Collection[int], fixed: tuple[float, ...]
    ) -> None:
        self.structure, equation = structure, structure.equation
        self.correlation, self.size = equation.correlation, equation.size
        size, numbers = self.size, dict(zip(exponents(structure), fixed, strict=True))
        self.positive = positive
        self._graph = graph = Graph()
        inputs = graph.inputs("x", range(size + 1 + len(equation.parameters)))
        p = [numbers.get(k, symbol) for k, symbol in enumerate(inputs[size + 1 :])]
        drift, matrix = structure.as_given(inputs[size], inputs[:size], p)
        entries = [*drift, *(entry for component in matrix for entry in component.values())]
        forms = iter(polynomials(graph, entries, range(size), positive))
        self._drifts = [next(forms) for _ in drift]
        self._noises = [{j: next(forms) for j in component} for component in matrix]
        self.components = self._rows()
        every = (
            value
            for component in self.components
            for value in (*component.drift.values(), *component.loads.values())
        )
        self._coefficients = graph.program(list(every))

    def _rows(self) -> list[Component]:
        """All of them; or none, if the noise of one is not a power of the state."""
        found = [_row(*each) for each in zip(self._drifts, self._noises, strict=True)]
        components = [
            component
            for component in found
            if component and all(k < len(found) for k, _ in component.shape)
        ]
        if len(components) < len(found):
            return []
        return (
            list(_in_itos_form(components, self.correlation))
            if self.structure.equation.is_stratonovich
            else components
        )

    def at(self, t: Value, p: State) -> list[Component]:
        """The components with other symbols, or with numbers, for t and p."""
        # A coefficient that reads the state cannot occur, since it would be a monomial.
        found = iter(self._coefficients.replay([*[0.0] * self.size, t, *p]))
        return [
            Component(
                {m: next(found) for m in component.drift},
                component.shape,
                {j: next(found) for j in component.loads},
            )
            for component in self.components
        ]

    def ranges(self, values: list[Value], case: Case, times: Floats) -> tuple[Floats, Floats]:
        """Bounds on functions of these coefficients, as (values, gaps between `times`)."""
        starts, ends = gaps(times)
        program, size = self._graph.program(values), self.size
        if not self.structure.is_timed:
            found = program.replay([*case.start.tolist(), 0.0, *case.values.tolist()])
            constant = np.repeat(np.array(found)[:, None], len(ends), axis=1)
            return constant, constant
        margin = (ends - starts) * _MARGIN + 4 * np.spacing(ends)
        inside = Interval(starts + margin, ends - margin)
        fixed = [Interval(value, value) for value in np.append(case.start, case.values)]
        each = bounds(program, [*fixed[:size], inside, *fixed[size:]])
        pairs = [[np.broadcast_to(end, len(ends)) for end in each[k]] for k in program.outputs]
        low, high = np.array(pairs).transpose(1, 0, 2)
        return low, high

    def is_timed(self, values: list[Value] | None = None) -> bool:
        """Whether these read t, or else any coefficient does."""
        if not self.structure.is_timed:
            return False
        program = self._coefficients if values is None else self._graph.program(values)
        return any(self.size in read for read in program.reads())

    def parameters_of(self, values: list[Value]) -> set[int]:
        first = self.size + 1
        return {
            k - first for read in self._graph.program(values).reads() for k in read if k >= first
        }

    def stays_positive(self, index: int, case: Case) -> bool:
        """Whether it is geometric, or has an inflow and noise that fades at 0, like CIR."""
        drift = (
            self.components[index].drift if self.components else self._drifts[index]
        )  # in Itô's form
        noise = self._noises[index].values()
        shapes = {shape for entry in noise for shape in entry}
        if shapes not in ({monomial(index, 0.5)}, {monomial(index)}):
            return self.is_geometric(index, case)
        if drift.keys() - {ONE, monomial(index)}:
            return self.is_geometric(index, case)
        if ONE not in drift:
            return True
        cells = fine_cells(case) if self.is_timed([drift[ONE]]) else np.array([0, case.horizon])
        return bool(self.ranges([drift[ONE]], case, cells)[0].min() >= 0)

    def is_geometric(self, index: int, case: Case) -> bool:
        """Whether its drift and noise are the component times something bounded as it nears 0.

        It then never gets there.
        """
        monomials = [*self._drifts[index], *(m for p in self._noises[index].values() for m in p)]
        if not monomials or any(degree(factors, index) < 1 for factors in monomials):
            return False
        factors = [pair for each in monomials for pair in each if pair[0] >= self.size]
        if not factors:
            return True
        program = self._graph.program([self._graph.symbol(node) for node, _ in factors])
        box = [Interval(-size, size) for size in _FAR * (np.abs(case.start) + 1)]
        box[index] = Interval(np.float64(0), abs(case.start[index]))
        box.append(Interval(np.float64(0), np.float64(case.horizon)))
        found = bounds(program, [*box, *(Interval(value, value) for value in case.values)])
        for (_, exponent), output, read in zip(
            factors, program.outputs, program.reads(), strict=True
        ):
            low, high = found[output]
            has_pole = exponent < 0 and low <= 0 <= high
            if index in read and (has_pole or not np.isfinite([low, high]).all()):
                return False
        return True


@lru_cache(maxsize=128)
def exponents(structure: Structure) -> list[int]:
    """The parameters that are in an exponent, and so decide the form by their values."""
    graph, size, count = Graph(), structure.equation.size, len(structure.equation.parameters)
    inputs = graph.inputs("x", range(count + 1 + size))
    drift, matrix = structure.as_given(inputs[count], inputs[count + 1 :], inputs[:count])
    program = graph.program(
        [*drift, *(entry for component in matrix for entry in component.values())]
    )
    powers = [node.operands[1] for node in program.nodes if node.operation == "power"]
    reads = program.node_reads() if powers else []
    return sorted({k for node in powers for k in reads[node] if k < count})


_form = lru_cache(maxsize=128)(Form)


def form_of(structure: Structure, case: Case) -> Form:
    """Take every component as never negative, and drop those that are not so even then."""
    positive = frozenset(() if case.roams else np.flatnonzero(case.start >= 0).tolist())
    fixed = tuple(case.values[exponents(structure)].tolist())
    while True:
        form = _form(structure, positive, fixed)
        kept = frozenset(k for k in positive if form.stays_positive(k, case))
        if kept == positive:
            return form
        positive = kept
