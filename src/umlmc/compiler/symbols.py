"""Symbols: numbers that record what is done to them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.tables import Table
from umlmc.numerics.simd.routines import Routine

MAX_OPERATIONS = 500_000
ROUNDED = "rounded"  # the label of a product that must not fuse with a sum
_CALL_WORK = 60
_WITH_SHORTCUTS = frozenset({"add", "subtract", "multiply", "divide", "select"})
_MOST_MULTIPLIED = 16  # the largest whole exponent that is worth writing out


class UntraceableError(TypeError):
    """A function does something to a symbol for which there is no rule."""


class TooLongError(ValueError):
    """A program has more than MAX_OPERATIONS."""


class Node(NamedTuple):
    """An operation on earlier nodes; or an "input", a "constant", a "call", or an "item" of one."""

    operation: str
    operands: tuple[int, ...] = ()
    # An input's kind and index, a constant, a table, a function, an index, or ROUNDED.
    label: Any = None

    @property
    def table(self) -> tuple[Table, ...]:
        return (self.label,) if isinstance(self.label, Table) else ()

    @property
    def fixed(self) -> tuple[Table | Routine, ...]:
        """What its operation's functions take before the operands."""
        return (self.label,) if isinstance(self.label, Table | Routine) else ()

    @property
    def deciding(self) -> tuple[int, ...]:
        """The operands that say on which side of its edge it is."""
        if self.operation == "select":
            return self.operands[:1]
        return self.operands[1:] if self.operation == "divide" else self.operands


class Program(NamedTuple):
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    @property
    def work(self) -> int:
        """For each path, roughly in additions. What no path's own inputs affect is free."""
        varies: list[bool] = []
        work = 0
        for operation, operands, label in self.nodes:
            own = operation == "input" and label[0] in ("x", "w")
            varies.append(own or any(varies[k] for k in operands))
            if varies[-1] and operation in OPERATIONS:
                work += OPERATIONS[operation].work
            elif varies[-1] and operation == "call":
                work += _CALL_WORK
        return work

    @property
    def is_transparent(self) -> bool:
        """Whether all of it was recorded, so that it has bounds and tangents."""
        return all(node.operation != "call" for node in self.nodes)

    def replay(self, inputs: Sequence["Value"] | Mapping[str, Any]) -> list["Value"]:
        """The outputs for other inputs: those of the kind "x", or else some for each kind."""
        given = inputs if isinstance(inputs, Mapping) else {"x": inputs}
        values: list[Any] = []
        for operation, operands, label in self.nodes:
            theirs = [values[k] for k in operands]
            if operation == "call":
                values.append(called(label, theirs))
            elif operation == "item":
                values.append(theirs[0][label])
            elif operands:
                values.append(apply(operation, *theirs, label=label))
            else:
                values.append(given[label[0]][label[1]] if operation == "input" else label)
        return [values[k] for k in self.outputs]

    def node_reads(self) -> list[frozenset[int]]:
        """The indices of the inputs on which each node depends."""
        found: list[frozenset[int]] = []
        for operation, operands, label in self.nodes:
            own = frozenset([label[1]] if operation == "input" else [])
            found.append(own.union(*(found[k] for k in operands)))
        return found

    def reads(self) -> list[frozenset[int]]:
        """The same, for each output."""
        found = self.node_reads()
        return [found[k] for k in self.outputs]


class Graph:
    """The operations recorded so far. Equal ones are recorded once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.drops_zeros = True  # is 0·x zero, even if x may be NaN?
        self.has_dropped = False
        self._indices: dict[Node, int] = {}

    def symbol(self, index: int) -> "Symbol":
        return Symbol(self, index)

    def add(self, operation: str, operands: Sequence["Value"] = (), label: Any = None) -> "Symbol":
        return self.symbol(self.place(Node(operation, tuple(map(self.index, operands)), label)))

    def place(self, node: Node) -> int:
        """Its index. It is added if it is new."""
        if (index := self._indices.get(node)) is None:
            if len(self.nodes) == MAX_OPERATIONS:
                raise TooLongError(
                    f"a step or a payoff may take at most {MAX_OPERATIONS:,} operations. For a "
                    "larger problem, write a sampler of your own with umlmc.Approximations"
                )
            index = self._indices[node] = len(self.nodes)
            self.nodes.append(node)
        return index

    def index(self, value: "Value") -> int:
        if isinstance(value, Symbol):
            return value.index
        return self.place(Node("constant", (), value + 0.0))

    def value(self, index: int) -> "Value":
        node = self.nodes[index]
        return node.label if node.operation == "constant" else self.symbol(index)

    def inputs(self, kind: str, indices: Iterable[int]) -> list["Value"]:
        return [self.add("input", (), (kind, index)) for index in indices]

    def needed(self, ends: Iterable[int], first: int = 0) -> list[int]:
        """The nodes from `first` on that `ends` depend on, in order."""
        found = set(ends)
        for index in range(max(found, default=0), first - 1, -1):
            if index in found:
                found.update(self.nodes[index].operands)
        return sorted(index for index in found if index >= first)

    def program(self, outputs: Sequence["Value"]) -> Program:
        """Only what `outputs` need."""
        ends = [self.index(value) for value in outputs]
        new = {old: index for index, old in enumerate(self.needed(ends))}
        kept = (self.nodes[old] for old in new)
        nodes = tuple(Node(a, tuple(new[k] for k in operands), b) for a, operands, b in kept)
        return Program(nodes, tuple(new[end] for end in ends))


def as_value(thing: Any) -> "Value":
    if isinstance(thing, Symbol) or type(thing) is float:
        return thing
    if isinstance(thing, np.ndarray) and thing.ndim == 0:
        return as_value(thing.item())
    if isinstance(thing, Real | np.bool_):
        return float(thing)
    raise UntraceableError(f"{type(thing).__name__} is not a real number")


def is_zero(value: "Value") -> bool:
    return not isinstance(value, Symbol) and value == 0


def is_same(a: "Value", b: "Value") -> bool:
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return a.index == b.index
    return isinstance(a, float) and isinstance(b, float) and a == b


def _shortcut(
    graph: Graph, operation: str, a: "Value", b: "Value", c: "Value" = 0.0
) -> "Value | None":
    """The result, if it needs less work. This is what finds the zeros of a sparse system."""
    if operation == "select" and isinstance(a, float):
        return b if a else c
    if operation == "select":
        return b if is_same(b, c) else None
    # NaN stands for a symbol, since it equals no number.
    left, right = a if isinstance(a, float) else math.nan, b if isinstance(b, float) else math.nan
    if operation == "add":
        return a if right == 0 else b if left == 0 else None
    if right == (0 if operation == "subtract" else 1):
        return a
    if operation == "multiply" and left == 1:
        return b
    if operation == "subtract":
        vanishes = is_same(a, b)
    else:
        vanishes = left == 0 or (operation == "multiply" and right == 0)
    if not (vanishes and graph.drops_zeros):
        return None
    graph.has_dropped = True
    return 0.0


def apply(operation: str, *things: Any, label: Any = None) -> "Value":
    """Every recorded operation passes through here, so its loop is written for speed."""
    operands: list[Value] = []
    graph = None
    for thing in things:
        value = thing if isinstance(thing, Symbol) or type(thing) is float else as_value(thing)
        if isinstance(value, Symbol):
            graph = value.graph
        operands.append(value)
    if graph is None:
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation].value(*Node(operation, (), label).fixed, *operands))
    if operation == "multiply" and is_same(*operands):
        return graph.add("square", operands[:1], label)
    simple = _shortcut(graph, operation, *operands) if operation in _WITH_SHORTCUTS else None
    if simple is None:
        return graph.add(operation, operands, label)
    return graph.symbol(simple.index) if isinstance(simple, Symbol) else simple


def called(function: Any, operands: Sequence["Value"]) -> list["Value"]:
    """The outputs of a function that was compiled as it stands."""
    graph = next((value.graph for value in operands if isinstance(value, Symbol)), None)
    if graph is None:
        return list(function.evaluate(np.array(operands)[:, None])[:, 0].tolist())
    call = graph.add("call", operands, function)
    return [graph.add("item", (call,), k) for k in range(function.outputs)]


def _whole_power(base: "Value", exponent: int) -> "Value":
    if exponent < 2:
        return base if exponent else 1.0
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def power(base: Any, exponent: Any) -> "Value":
    """By cheaper operations, wherever the sign of the base allows it."""
    base, exponent = as_value(base), as_value(exponent)
    if isinstance(base, float) and isinstance(exponent, Symbol) and base > 0:
        return apply("exp", exponent * math.log(base))
    if isinstance(base, float) or isinstance(exponent, Symbol):
        return apply("power", base, exponent)
    if (2 * exponent).is_integer() and abs(exponent) <= _MOST_MULTIPLIED:
        result = _whole_power(base, int(abs(exponent))) * (
            apply("sqrt", base) if exponent % 1 else 1
        )
        return 1 / result if exponent < 0 else result
    if exponent.is_integer():
        return apply("power", base, exponent)
    return apply("exp", exponent * apply("log", base))


_Operator = Callable[["Symbol", Any], "Value"]


def _operators(operation: str) -> tuple[_Operator, _Operator]:
    return lambda a, b: a.operate(operation, a, b), lambda a, b: a.operate(operation, b, a)


class Symbol:
    __slots__ = ("graph", "index")

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    def operate(self, operation: str, a: Any, b: Any) -> Any:
        return power(a, b) if operation == "power" else apply(operation, a, b)

    def __bool__(self) -> bool:
        raise UntraceableError("a symbol has no truth value")

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__ = _operators("floor_divide")
    __mod__, __rmod__ = _operators("remainder")
    __pow__, __rpow__ = _operators("power")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __eq__ = _operators("equal")[0]  # type: ignore[assignment]
    __hash__ = None  # type: ignore[assignment]
    __array_ufunc__: Any = None  # so that a NumPy number leaves its operators to ours

    def __neg__(self) -> "Value":
        return apply("multiply", -1.0, self)

    def __pos__(self) -> "Value":
        return self

    def __abs__(self) -> "Value":
        return apply("absolute", self)


Value = Symbol | float
