"""Rows of the state that start at random: a random x0, or a parameter, which then stays put."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from umlmc.compiler.emit import loops
from umlmc.compiler.symbols import Graph, Program, Value
from umlmc.numerics.jit import Floats, Ints, inner
from umlmc.numerics.lanes import LANES
from umlmc.numerics.normals import fill_normals
from umlmc.numerics.pointers import Kept, load, loader
from umlmc.sde import mesh
from umlmc.sde.driver import BEGIN
from umlmc.sde.events import Setting
from umlmc.sde.laws.fitting import is_distribution, law_of
from umlmc.sde.laws.table import Law, draw
from umlmc.sde.rewriting import compiled, plain, reread, rewritten, throughout
from umlmc.sde.stages import Events, Payoff, Step, Timing

_PAYOFF_TERMS = 2  # that come before a payoff function's parameters
_LINEAR = ("add", "subtract", "multiply", "select")
_MOST_STEPS = 2**16
_load_table = loader(Law.normal(0.0, 1.0).table)


class _Data(NamedTuple):
    rows: Ints
    tables: Ints  # their addresses
    normals: Floats
    values: Floats  # scratch


@inner
def _start(data: Any, where: Any, moment: int, first: int) -> None:
    if moment != BEGIN:
        return
    (rows, tables, normals, scratch), visit = load(data), load(where)
    x = visit.tile.x
    values = scratch[: x.shape[2]]
    for k in range(len(rows)):
        if k < len(normals):
            for i in range(len(values)):
                values[i] = normals[k, first + i]
        else:
            fill_normals(visit.stages.noise.state, scratch, len(values), 1.0)
        draw(_load_table(tables[k]), values)
        for leg in range(len(x)):
            for i in range(len(values)):
                x[leg, rows[k], i] = values[i]


class RandomStart(Events):
    """Each of these rows starts with a draw from its law. They take the first coordinates."""

    def __init__(self, laws: Mapping[int, Law], parameter_rows: dict[int, int]) -> None:
        self._rows, self.leading = np.array(list(laws), dtype=np.int64), len(laws)
        self._tables = [Kept(law.table) for law in laws.values()]
        self.is_discrete = any(law.is_discrete for law in laws.values())
        self.parameter_rows = parameter_rows  # by the parameter's index

    def coordinates(self, factors: int) -> int:
        return self.leading

    def hook(self, setting: Setting) -> tuple[Callable[..., None], Any]:
        tables = np.array([table.address for table in self._tables], dtype=np.int64)
        return _start, _Data(self._rows, tables, setting.normals, np.empty(setting.size + LANES))


class Drawn(float):
    """A random input. Where one number is needed, as for a check or a scale, it is the median."""

    law: Law

    def __new__(cls, law: Law) -> Self:
        drawn = super().__new__(cls, float(law.at(0.0)))
        drawn.law = law
        return drawn

    def __reduce__(self) -> tuple[Any, ...]:
        return Drawn, (self.law,)

    def __repr__(self) -> str:
        return self.law.name


def drawn(name: str, given: Any) -> Any:
    """An argument, with a `Drawn` for it, or for each of its entries, that is a distribution."""
    if is_distribution(given):
        return Drawn(law_of(name, given))
    if hasattr(given, "rvs"):
        raise ValueError(
            f"{name} must have a law for each number, and these are independent. For correlated "
            "ones, combine independent parameters in the functions"
        )
    is_listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if name == "x0" and is_listed and np.ndim(given) == 1:
        return [drawn(name, each) for each in given]
    return given


def _laws(values: Iterable[Any]) -> dict[int, Law]:
    return {index: value.law for index, value in enumerate(values) if isinstance(value, Drawn)}


def is_random(argument: Any) -> bool:
    return bool(_laws(argument if isinstance(argument, list) else [argument]))


def _in_rows(program: Program, rows: dict[int, int], offset: int = 0) -> Program:
    def reading(graph: Graph, kind: str, index: int) -> Value:
        if kind == "p" and index - offset in rows:
            return plain(graph, "x", rows[index - offset])
        return plain(graph, kind, index)

    return reread(program, reading)


def _parameter_rows(step: Step) -> dict[int, int]:
    return next((each.parameter_rows for each in step.events if isinstance(each, RandomStart)), {})


def in_rows(program: Program, step: Step) -> Program:
    """Reading each random parameter from its row of this step's state."""
    return _in_rows(program, _parameter_rows(step))


def paying(payoff: Payoff, program: Program, step: Step) -> Payoff:
    """Likewise, for a function whose `pay` was made from this program."""
    if not (rows := _parameter_rows(step)):
        return payoff
    program = _in_rows(program, rows, _PAYOFF_TERMS)
    pay, terms = compiled(loops.evaluating, program, payoff.terms, _PAYOFF_TERMS)
    return replace(payoff, pay=pay, terms=terms)


def moves_in_time(program: Program, parameters: Collection[int]) -> bool:
    """Whether these parameters may set when something happens, and not only how much."""
    reads: list[frozenset[tuple[str, int]]] = []
    for operation, operands, label in program.nodes:
        read = frozenset([label] if operation == "input" else []).union(
            *(reads[k] for k in operands)
        )
        is_mixed = ("t", 0) in read and any(("p", index) in read for index in parameters)
        if is_mixed and operation not in _LINEAR and all(kind in "thp" for kind, _ in read):
            return True
        reads.append(read)
    return False


def _anywhere_in_time(timing: Callable[[Floats], Timing], dates: Floats) -> Timing:
    """The knots are where things happen at the median. Every step must be as short as theirs."""
    found = timing(dates)
    lengths = np.diff(found.mesh.knots)
    level = found.min_level
    if not np.array_equal(found.mesh.knots, mesh.through(dates).knots):
        level += math.ceil(math.log2(lengths.max() / lengths[lengths > 0].min()))
    if found.mesh.stretches << level > _MOST_STEPS:
        raise ValueError(
            f"a random parameter sets the time of something too brief for {_MOST_STEPS:,} even "
            "steps to follow. Lengthen it"
        )
    return found._replace(min_level=level, steady=False)


def randomised(step: Step, x0: Any, parameters: Sequence[Any]) -> Step:
    """Some of `x0` and `parameters` may be `Drawn`. Each such parameter becomes one more row."""
    starts, laws = _laws(x0 if isinstance(x0, list) else [x0]), _laws(parameters)
    if not (starts or laws):
        return step
    rows = {index: len(step.start) + k for k, index in enumerate(laws)}
    events = RandomStart(starts | {rows[index]: law for index, law in laws.items()}, rows)

    def rewrite(_: Step, program: Program) -> Program:
        return _in_rows(program, rows)

    def change(each: Step) -> Step:
        if each.timing and each.program and moves_in_time(each.program, laws):
            each = replace(each, timing=partial(_anywhere_in_time, each.timing))
        if laws:  # a far draw can make it stiff, or wild, so its rate is measured
            medians = tuple(float(parameters[index]) for index in laws)
            each = replace(rewritten(each, medians, rewrite, rewrite), proven=False)
        return replace(each, events=(events, *each.events))

    return throughout(step, change)
