"""Bounds on every node of a program, over boxes of its inputs, and what follows from them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from umlmc.compiler import intervals
from umlmc.compiler.intervals import EVERYTHING, Interval
from umlmc.compiler.operations import OPERATIONS, Flaw
from umlmc.compiler.symbols import Node, Program

Box = Sequence[Interval]
"""An interval for each input. If their ends are arrays, it is that many boxes."""


def _scaled_square(program: Program, node: Node) -> tuple[int, int] | None:
    """c and z, if the node is c·z·z, whose sign the bounds of its two factors would lose."""
    for product, z in (node.operands, node.operands[::-1]) if node.operation == "multiply" else ():
        operation, factors, _ = program.nodes[product]
        if operation == "multiply" and z in factors:
            return factors[factors[0] == z], z
    return None


def bounds(program: Program, box: Box | None = None) -> list[Interval]:
    """With no `box`, the inputs may be anything."""
    found: list[Interval] = []
    with np.errstate(all="ignore"):
        for node in program.nodes:
            if node.operation == "constant":
                found.append(Interval(np.float64(node.label), np.float64(node.label)))
            elif node.operation == "input" and box is not None:
                found.append(box[node.label[1]])
            elif parts := _scaled_square(program, node):
                square = OPERATIONS["square"].bounds(found[parts[1]])
                found.append(OPERATIONS["multiply"].bounds(found[parts[0]], square))
            elif node.operation in OPERATIONS:
                operands = (found[k] for k in node.operands)
                found.append(OPERATIONS[node.operation].bounds(*node.fixed, *operands))
            else:
                found.append(EVERYTHING)
    return found


def _may_be_nonzero(a: Interval) -> Any:
    return (a.low != 0) | (a.high != 0)


def _matter(node: Node, operands: list[Interval]) -> Sequence[Any]:
    """For each operand, where it may affect the node."""
    if node.operation == "select":
        return True, _may_be_nonzero(operands[0]), intervals.holds(operands[0], 0.0)
    if node.operation == "multiply":
        return _may_be_nonzero(operands[1]), _may_be_nonzero(operands[0])
    if node.operation in ("larger", "maximum"):
        return operands[0].high >= operands[1].low, operands[1].high >= operands[0].low
    if node.operation in ("smaller", "minimum"):
        return operands[0].low <= operands[1].high, operands[1].low <= operands[0].high
    return [True] * len(operands)


def liveness(program: Program, found: list[Interval]) -> list[Any]:
    """For each node, the boxes in which it may affect an output, given its `bounds`."""
    live: list[Any] = [np.False_] * len(program.nodes)
    for index in program.outputs:
        live[index] = np.True_
    for index in reversed(range(len(live))):
        node = program.nodes[index]
        matters = _matter(node, [found[k] for k in node.operands])
        for k, where in zip(node.operands, matters, strict=True):
            if live[k] is not np.True_:
                live[k] = live[k] | (live[index] if where is True else live[index] & where)
    return live


def is_stepwise(program: Program) -> list[bool]:
    """For each node, whether it changes only when some earlier one jumps."""
    flat: list[bool] = []
    for operation, operands, _ in program.nodes:
        entry = OPERATIONS.get(operation)
        jumps = entry is not None and entry.edge is not None and entry.edge.piece is entry.bounds
        derived = entry is not None and all(flat[k] for k in operands)
        flat.append(operation == "constant" or jumps or derived)
    return flat


def deciding(node: Node) -> tuple[int, ...]:
    """The operands that say on which side of its edge a node is."""
    return node.deciding


def edges(program: Program) -> dict[int, Flaw]:
    """The nodes that may not be smooth, leaving out those that only pass on another's jump."""
    flat, found = is_stepwise(program), {}
    for index, node in enumerate(program.nodes):
        edge = OPERATIONS[node.operation].edge if node.operation in OPERATIONS else None
        if edge and not all(flat[k] for k in deciding(node)):
            found[index] = edge.flaw
    return found


def piece(program: Program, index: int, found: list[Interval]) -> Interval:
    """Bounds on which side of its edge the node is."""
    node = program.nodes[index]
    edge = OPERATIONS[node.operation].edge
    assert edge is not None
    if edge.piece is OPERATIONS[node.operation].bounds:
        return found[index]
    with np.errstate(all="ignore"):
        return edge.piece(*node.fixed, *(found[k] for k in node.operands))


def _reading(program: Program, moving: Iterable[int] | None) -> list[bool]:
    """For each node, whether it depends on any of these inputs. None stands for all."""
    if moving is None:
        return [True] * len(program.nodes)
    moving = frozenset(moving)
    return [not moving.isdisjoint(read) for read in program.node_reads()]


def open_edges(
    program: Program, box: Box | None = None, moving: Iterable[int] | None = None
) -> dict[int, Flaw]:
    """Those of its `edges` that `moving` inputs may meet in one box. The rest they cannot."""
    if every := edges(program):
        moves = _reading(program, moving)
        every = {index: flaw for index, flaw in every.items() if moves[index]}
    if not every:
        return {}
    found = bounds(program, box)
    live = liveness(program, found)
    return {
        k: flaw for k, flaw in every.items() if live[k] and np.not_equal(*piece(program, k, found))
    }


def partial_operations(program: Program, moving: Iterable[int] | None = None) -> set[str]:
    """The operations that `moving` inputs may take out of their domain. A "call" always may be."""
    domains = {
        index: Interval(0, len(label) - 1) if name == "entry" else OPERATIONS[name].domain
        for index, (name, _, label) in enumerate(program.nodes)
        if name == "entry" or (name in OPERATIONS and OPERATIONS[name].domain != EVERYTHING)
    }
    failing = set() if program.is_transparent else {"call"}
    found, moves = (bounds(program), _reading(program, moving)) if domains else ([], [])
    for index, domain in domains.items():
        low, high = found[program.nodes[index].operands[0]]
        if moves[index] and not domain.low <= low <= high <= domain.high:
            failing.add(program.nodes[index].operation)
    return failing
