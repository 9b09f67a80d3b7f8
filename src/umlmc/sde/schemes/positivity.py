"""Keep a component on the side of 0 where its equation keeps it, as a step alone would not."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from umlmc.compiler.facts.bounds import bounds, open_edges
from umlmc.compiler.functions import Function
from umlmc.compiler.intervals import EVERYTHING, Interval
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, apply, is_zero
from umlmc.sde.analysis.report import Report
from umlmc.sde.analysis.structure import Structure, structure_of
from umlmc.sde.programs import State

_LEAST_SHARE = 2.0**-4  # of a geometric component that one step may leave. Fine steps never meet it


class Positivity(NamedTuple):
    geometric: tuple[int, ...]  # components that never reach 0
    rooted: tuple[int, ...]  # those that may, under a root of the diffusion, but never pass it

    def kept(self, before: State, after: State) -> State:
        after = list(after)
        for k in self.geometric:
            least = _LEAST_SHARE * before[k]
            after[k] = apply("select", (after[k] < least) * (before[k] > 0), least, after[k])
        for k in self.rooted:
            after[k] = apply("larger", after[k], 0.0)
        return after


@lru_cache(maxsize=128)
def _under_a_root(structure: Structure) -> frozenset[int]:
    program, size = structure.equation.diffusion.program, structure.equation.size
    roots = [k for k, flaw in open_edges(program).items() if flaw in (Flaw.ROOT, Flaw.POLE)]
    reads = program.node_reads() if roots else []
    return frozenset(k - 1 for root in roots for k in reads[root] if 1 <= k <= size)


def _is_held(report: Report, index: int, others: set[int]) -> bool:
    """Whether at 0 it has no noise and no drift downwards, while the `others` are not negative."""
    model, graph = report.model, Graph()
    t, *x = graph.inputs("x", range(1 + model.size))
    x[index] = 0.0
    drift, noise = report.structure.as_given(t, x, model.values.tolist())
    above = Interval(np.float64(0), np.float64(math.inf))
    box = [Interval(np.float64(0), model.dates[-1])]
    box += [above if k in others else EVERYTHING for k in range(model.size)]
    program = graph.program([drift[index]])
    is_quiet = all(map(is_zero, noise[index].values()))
    return is_quiet and bool(bounds(program, box)[program.outputs[0]].low >= 0)


def _rooted(report: Report) -> tuple[int, ...]:
    model, equation = report.model, report.model.equation
    if report.case.roams or equation.is_stratonovich or equation.base:
        return ()
    if not (report.structure.is_recorded and (under := _under_a_root(report.structure))):
        return ()
    held = set(np.flatnonzero(model.start >= 0).tolist())
    while lost := {k for k in held if not _is_held(report, k, held)}:
        held -= lost
    return tuple(sorted(held & under))


def positivity_of(report: Report) -> Positivity:
    form, case = report.form, report.case
    above = np.flatnonzero(case.start > 0).tolist() if form and not case.random else []
    geometric = tuple(k for k in above if form and form.is_geometric(k, case))
    return Positivity(geometric, tuple(k for k in _rooted(report) if k not in geometric))


def confined(structure: Structure, rooted: tuple[int, ...]) -> Structure:
    """With coefficients that read each of these as 0 if it is less, as a step's stages may be."""
    if not rooted:
        return structure

    def clamped(function: Function) -> Function:
        graph = Graph()
        inputs = graph.inputs("x", range(function.signature.inputs))
        for k in rooted:
            inputs[1 + k] = apply("larger", inputs[1 + k], 0.0)
        return Function(graph.program(function(inputs)), function.signature, function.shape)

    old = structure.equation
    return structure_of(
        replace(old, drift=clamped(old.drift), diffusion=clamped(old.diffusion), base=old)
    )
