"""Derivatives of any function of symbols, as more symbols. They have no width."""

from collections.abc import Callable, Sequence

from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.symbols import Symbol, UntraceableError, Value, apply, is_zero

Mapping = Callable[[list[Value]], list[Value]]


def tangents(
    function: Mapping, x: Sequence[Value], directions: Sequence[Sequence[Value]]
) -> list[list[Value]]:
    """For each of `directions`, the derivative of `function` along it at x, which holds a symbol.

    A jump counts for nothing, and a kink takes the slope of one side. Calls may be nested.
    """
    graph = next(value.graph for value in x if isinstance(value, Symbol))
    # It is recorded on stand-ins first, since x may also be among what the function closes over.
    first = len(graph.nodes)
    outputs = function(graph.inputs(f"stand-in {first}", range(len(x))))
    ends = [graph.index(output) for output in outputs]
    values = dict(enumerate(x, first))
    moving: list[tuple[int, list[Value]]] = []
    for index in graph.needed(ends, first):
        operation, operands, label = graph.nodes[index]
        if any(k in values for k in operands):
            if operation not in OPERATIONS:
                raise UntraceableError("a function that was not recorded has no tangent")
            given = [values[k] if k in values else graph.value(k) for k in operands]
            values[index] = apply(operation, *given, label=label)
            moving.append((index, given))

    def along(direction: Sequence[Value]) -> list[Value]:
        changes = dict(enumerate(direction, first))
        for index, given in moving:
            operation, operands, _ = graph.nodes[index]
            theirs = [changes.get(k, 0.0) for k in operands]
            if not all(map(is_zero, theirs)):
                changes[index] = OPERATIONS[operation].tangent(
                    apply, values[index], *given, *theirs
                )
        return [changes.get(end, 0.0) for end in ends]

    return [along(direction) for direction in directions]


def tangent(function: Mapping, x: Sequence[Value], direction: Sequence[Value]) -> list[Value]:
    return tangents(function, x, [direction])[0]
