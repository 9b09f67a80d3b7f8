"""Make exact whatever a discontinuous operation reads, and leave the rest of a program fast.

A comparison, a floor or an index turns the last bit of its operand into a large change. So the
nodes behind one are decisive, and are worked out just as Python does. A record holds both ways:

    "either"    has a fast operand and an exact one, of which one is kept
    "routine"   has our value of a function and then the arguments. It stays only if it is decisive
    a product   is labelled ROUNDED if it is decisive, so that it does not fuse with a sum
"""

from umlmc.compiler.operations import OPERATIONS, Flaw
from umlmc.compiler.symbols import ROUNDED, Graph, Node, Program

_PRODUCTS = ("multiply", "square")


def _flaw(node: Node) -> Flaw:
    entry = OPERATIONS.get(node.operation)
    return entry.edge.flaw if entry and entry.edge else Flaw.NONE


def _decisive(program: Program, outputs: bool) -> set[int]:
    found = set(program.outputs if outputs else ())
    for index in reversed(range(len(program.nodes))):
        node = program.nodes[index]
        if index in found:
            has_two_ways = node.operation in ("either", "routine")
            found.update(node.operands[1:] if has_two_ways else node.operands)
        elif node.operation in ("entry", "call") or _flaw(node) == Flaw.JUMP:
            found.update(node.deciding)
    return found


def _cancelling(program: Program) -> set[int]:
    """The terms of a sum under a root or a pole. Fused, √(1 − 0.1·10) would be NaN."""
    singular = (node for node in program.nodes if _flaw(node) in (Flaw.ROOT, Flaw.POLE))
    sums = (program.nodes[node.deciding[0]] for node in singular)
    return {k for node in sums if node.operation in ("add", "subtract") for k in node.operands}


def _in_any_base(graph: Graph, node: Node) -> Node:
    """log x / log b is whole at the powers of b, where neither x nor log x need be round."""
    if node.operation != "divide":
        return node
    logarithm, divisor = graph.nodes[node.operands[0]], node.operands[1]
    if logarithm.operation != "routine" or logarithm.label.name not in ("log", "log2", "log10"):
        return node
    told = logarithm._replace(operands=(*logarithm.operands, divisor))
    return node._replace(operands=(graph.place(told), divisor))


def settled(program: Program, outputs: bool = False) -> Program:
    """With one way for each node. If `outputs`, those are decisive too."""
    decisive, cancelling = _decisive(program, outputs), _cancelling(program)
    graph, moved = Graph(), list[int]()
    for index, (operation, operands, label) in enumerate(program.nodes):
        is_decisive = index in decisive
        if operation == "either" or (operation == "routine" and not is_decisive):
            moved.append(moved[operands[is_decisive]])
            continue
        if operation in _PRODUCTS and (is_decisive or index in cancelling):
            label = ROUNDED
        node = Node(operation, tuple(moved[k] for k in operands), label)
        moved.append(graph.place(_in_any_base(graph, node) if is_decisive else node))
    return graph.program([graph.symbol(moved[k]) for k in program.outputs])
