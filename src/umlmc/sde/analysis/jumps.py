"""What the functions of a model's jumps do."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import bounds, deciding, open_edges
from umlmc.compiler.facts.form import ONE, degree, monomial, polynomials
from umlmc.compiler.intervals import Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.analysis.form import Form
from umlmc.sde.analysis.random_inputs.draws import Draws
from umlmc.sde.analysis.regularity import Regularity, combined
from umlmc.sde.analysis.state.windows import rare_events
from umlmc.sde.model.jump_kinds import JumpFunctions, JumpKind
from umlmc.sde.model.model import Model
from umlmc.sde.programs import State

_KINKED_RATE = 2.0  # as for a kink in the drift
Flaws = dict[tuple[str, int], set[Flaw]]
"""For each input that a function reads, the edges that it may take the function across."""


class _Facts(NamedTuple):
    rate: Flaws
    effect: Flaws
    is_linear: bool  # is the state after a jump a + b·x, where a and b do not depend on x?
    scaling: Program | None  # of z and the parameters: g, if it only adds g·x[0] to x[0]


def _flaws_of(graph: Graph, outputs: State) -> Flaws:
    program = graph.program(outputs)
    found: Flaws = defaultdict(set)
    for node in (each for each in program.nodes if each.operation == "input"):
        found[node.label] = set() if program.is_transparent else {Flaw.JUMP}
    graph = Graph()
    graph.nodes = list(program.nodes)
    for index, flaw in open_edges(program).items():
        for node in (program.nodes[k] for k in graph.needed(deciding(program.nodes[index]))):
            if node.operation == "input" and flaw != Flaw.NONE:
                found[node.label].add(flaw)
    return dict(found)


@lru_cache(maxsize=128)
def _facts(functions: JumpFunctions, size: int, parameters: int) -> _Facts:
    graph = Graph()
    x, p = graph.inputs("x", range(size)), graph.inputs("p", range(parameters))
    (t,), (z,) = graph.inputs("t", [0]), graph.inputs("w", [0])
    rate: State = functions.rate([t, *x, *p]) if functions.rate else [0.0]
    changes = functions.changes(t, x, z, p)
    first, *others = forms = polynomials(graph, changes, range(size), ())
    is_linear = all(form.keys() <= {ONE, *map(monomial, range(size))} for form in forms)
    effect, scaling = _flaws_of(graph, changes), None
    if first.keys() == {monomial(0)} and not any(others) and ("t", 0) not in effect:
        again = Graph()
        z, *p = again.inputs("x", range(1 + parameters))
        scaling = again.program(functions.changes(0.0, [1.0] * size, z, p)[:1])
    return _Facts(_flaws_of(graph, rate), effect, is_linear, scaling)


def _met(flaws: Sequence[Flaws], kind: str) -> set[Flaw]:
    """By inputs of one kind, in any of these functions."""
    return {flaw for each in flaws for read in each if read[0] == kind for flaw in each[read]}


class PriceJump(NamedTuple):
    """A kind that multiplies component 0 by 1 + growth(z), at a constant rate or at fixed times."""

    kind: JumpKind
    rate: float
    growth: Callable[[Floats], Floats]


def _growth(scaling: Program, values: Floats) -> Callable[[Floats], Floats]:
    def growth(sizes: Floats) -> Floats:
        points = np.vstack([sizes, np.repeat(values[:, None], len(sizes), axis=1)])
        return np.array(evaluator(scaling)(points)[0])

    return growth


def _is_a_price(form: Form) -> bool:
    """Whether component 0 is geometric, and moves no other. Scaling it commutes with every step."""
    for index, component in enumerate(form.components):
        for factors in (*component.drift, *([component.shape] if component.loads else [])):
            if degree(factors, 0) != (index == 0) or any(k >= form.size for k, _ in factors):
                return False
    return bool(form.components)


class JumpAnalysis:
    def __init__(self, model: Model, draws: Draws) -> None:
        self._model, self._draws = model, draws
        self._facts = [_facts(k.functions, model.size, len(model.values)) for k in model.jumps]
        self._rates = [each.rate for each in self._facts]
        self._effects = [each.effect for each in self._facts]
        self.may_be_discontinuous = Flaw.JUMP in _met([*self._rates, *self._effects], "x")

    def rate_reads(self, index: int) -> set[str]:
        """Whether this kind's rate reads "t", and "x": the state or a random parameter."""
        random = self._model.random_parameters
        reads = ("x" if kind == "p" and k in random else kind for kind, k in self._rates[index])
        return set(reads) - {"p"}

    def rate_program(self, index: int, values: Floats, state: Floats | None = None) -> Program:
        """Of t and the components; or of t alone, in this `state`."""
        graph = Graph()
        t, *x = graph.inputs("x", range(1 + self._model.size))
        at: list[Value] = x if state is None else state.tolist()
        return graph.program([self._model.jumps[index].rate(t, at, values.tolist())])

    def of_a_price(self, form: Form) -> tuple[PriceJump, ...]:
        """All of them, if they only scale a price that nothing else reads; or else none."""
        model, found = self._model, []
        if model.laws or model.start[0] <= 0 or not _is_a_price(form):
            return ()
        for index, (kind, facts) in enumerate(zip(model.jumps, self._facts, strict=True)):
            if facts.scaling is None or self.rate_reads(index):
                return ()
            if not kind.is_log_size:
                ends = [kind.law.bounds, *((value, value) for value in model.values)]
                box = [Interval(np.float64(low), np.float64(high)) for low, high in ends]
                if not bounds(facts.scaling, box)[facts.scaling.outputs[0]].low >= -1:
                    return ()
            rate = kind.rate(0.0, model.start.tolist(), model.values.tolist())
            assert isinstance(rate, float)
            if not 0 <= rate < math.inf:
                return ()
            found.append(PriceJump(kind, rate, _growth(facts.scaling, model.values)))
        return tuple(found)

    @property
    def fixed_times(self) -> Floats:
        times = (kind.times for kind in self._model.jumps if kind.times is not None)
        return np.concatenate([np.empty(0), *times])

    def come_on_a_date(self, only_nonlinear: bool = False) -> bool:
        """Whether any of those at fixed times does so, after the start if `only_nonlinear`."""
        pairs = zip(self._model.jumps, self._facts, strict=True)
        kinds = [kind for kind, facts in pairs if not (only_nonlinear and facts.is_linear)]
        times = np.concatenate([[], *(kind.times for kind in kinds if kind.times is not None)])
        if not len(times) or self._model.is_endless:
            return False
        dates = self._model.dates
        whole = mesh.through(dates, times[times < dates[-1]])
        knots = mesh.knots_at(whole, times)
        is_first = dates[0] == 0 and not only_nonlinear and (knots == 0).any()
        return bool(is_first or (whole.dates[knots[knots > 0] - 1] >= 0).any())

    @property
    def regularity(self) -> Regularity:
        """Paths are taken to meet all that the functions do in the state.

        The rare events are those of the random parameters too.
        """
        parts = [Regularity(rare_events=tuple(rare_events(self._model, self._draws)))]
        for name, found in (("rate", self._rates), ("effect", self._effects)):
            flaws, what = _met(found, "x"), f"the {name} of the jumps"
            if flaws or Flaw.KINK in _met(found, "p"):
                parts.append(Regularity(rate=_KINKED_RATE))
            if flaws - {Flaw.KINK}:
                why = f"{what.capitalize()} has a discontinuity, a pole or a root in x. Smooth it."
                where = f"{what} may not be continuous in the state" * (Flaw.JUMP in flaws)
                parts.append(Regularity(is_sure=False, slow_because=why, discontinuity=where))
        return combined(parts)

    def no_derivative(self) -> dict[str, str]:
        """The arguments in which a path does not move continuously, and why."""
        names = self._model.equation.parameters
        if any(kind == "x" for read in self._rates for kind, _ in read):
            reason = "the rate of jumps depends on the state, which it moves"
            return dict.fromkeys(["x0", "horizon", *names], reason)
        counted = [names[index] for read in self._rates for kind, index in read if kind == "p"]
        switching = [
            name
            for index, name in enumerate(names)
            if any(Flaw.JUMP in each.get(("p", index), ()) for each in self._effects)
        ]
        found = dict.fromkeys(switching, "the size or the effect of a jump is not continuous in it")
        moving = ["horizon", *counted] if self._facts else []
        return found | dict.fromkeys(moving, "it changes how many jumps a path has")
