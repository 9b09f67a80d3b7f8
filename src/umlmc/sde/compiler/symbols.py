"""Symbols: numbers that record what is done to them. A truth value is 1.0 or 0.0."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

MAX_OPERATIONS = 500_000

# Each operation's source in a loop, and its value on plain numbers.
OPERATIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "add": ("{} + {}", np.add),
    "subtract": ("{} - {}", np.subtract),
    "multiply": ("{} * {}", np.multiply),
    "divide": ("{} / {}", np.divide),
    "less": ("1.0 if {} < {} else 0.0", np.less),
    "less_equal": ("1.0 if {} <= {} else 0.0", np.less_equal),
    "equal": ("1.0 if {} == {} else 0.0", np.equal),
    "select": ("{1} if {0} != 0 else {2}", np.where),
    "larger": ("{1} if {1} > {0} else {0}", max),  # as Python's, which matters for NaN
    "smaller": ("{1} if {1} < {0} else {0}", min),
    "absolute": ("abs({})", abs),
    "floor": ("np.floor({})", np.floor),
    "sqrt": ("math.sqrt({})", np.sqrt),
    "exp": ("exp({})", np.exp),
    "log": ("any_log({})", np.log),
    "ndtr": ("normal_cdf({})", lambda x: 0.5 * math.erfc(-x / math.sqrt(2))),
}
# These call the C library, one path at a time. `interpreter.library` has them in this order.
LIBRARY: dict[str, Callable[..., Any]] = {
    name: getattr(np, name, None) or getattr(math, name)
    for name in "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh "  # noqa: SIM905
    "expm1 log1p erf erfc rint power arctan2 remainder floor_divide".split()
}
COMPARISONS = ("less", "less_equal", "equal")


class UntraceableError(TypeError):
    """A function needs the value of a symbol."""


class Node(NamedTuple):
    """An operation on earlier nodes; or an "input", a "constant", a "call", or an "item" of one."""

    operation: str
    operands: tuple[int, ...] = ()
    label: Any = None  # an input's kind and index, a constant, a function, or an item's index


class Graph:
    """The operations recorded so far. Equal ones are recorded once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.decide: Callable[[Symbol], bool] | None = None  # answers an `if`
        self._known: dict[Node, Symbol] = {}

    def add(self, operation: str, operands: Sequence["Value"] = (), label: Any = None) -> "Symbol":
        node = Node(operation, tuple(map(self._index, operands)), label)
        if (symbol := self._known.get(node)) is None:
            if len(self.nodes) == MAX_OPERATIONS:
                raise ValueError(
                    f"a step or a payoff may take at most {MAX_OPERATIONS:,} operations"
                )
            symbol = self._known[node] = Symbol(self, len(self.nodes))
            self.nodes.append(node)
        return symbol

    def _index(self, value: "Value") -> int:
        return (value if isinstance(value, Symbol) else self.add("constant", (), value + 0.0)).index

    def inputs(self, kind: str, indices: Sequence[int]) -> list["Value"]:
        return [self.add("input", (), (kind, index)) for index in indices]

    def program(self, outputs: Sequence["Value"]) -> "Program":
        """Only what `outputs` need."""
        ends = [self._index(value) for value in outputs]
        needed = set(ends)
        for index in reversed(range(len(self.nodes))):
            if index in needed:
                needed.update(self.nodes[index].operands)
        new = {old: index for index, old in enumerate(sorted(needed))}
        kept = (self.nodes[old] for old in new)
        nodes = tuple(Node(a, tuple(new[k] for k in operands), b) for a, operands, b in kept)
        return Program(nodes, tuple(new[end] for end in ends))


class Program(NamedTuple):
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    @property
    def work(self) -> int:
        """Roughly, in additions."""
        slow = dict.fromkeys(("exp", "log", "ndtr"), 15) | dict.fromkeys((*LIBRARY, "call"), 60)
        return sum(slow.get(node.operation, 1) for node in self.nodes if node.operands)

    def replay(self, inputs: Sequence["Value"]) -> list["Value"]:
        """The outputs for other inputs, which are all of one kind."""
        values: list[Value] = []
        for operation, operands, label in self.nodes:
            if operands:
                values.append(apply(operation, *(values[k] for k in operands)))
            else:
                values.append(inputs[label[1]] if operation == "input" else label)
        return [values[k] for k in self.outputs]

    def reads(self) -> list[frozenset[int]]:
        """The indices of the inputs on which each output depends."""
        found: list[frozenset[int]] = []
        for operation, operands, label in self.nodes:
            own = frozenset([label[1]] if operation == "input" else [])
            found.append(own.union(*(found[k] for k in operands)))
        return [found[k] for k in self.outputs]


def as_value(thing: Any) -> "Value":
    if isinstance(thing, np.ndarray) and thing.ndim == 0:
        thing = thing.item()
    if isinstance(thing, Symbol):
        return thing
    if isinstance(thing, float | Real | np.bool_):
        return float(thing)
    raise UntraceableError(f"{type(thing).__name__} is not a real number")


def is_zero(value: "Value") -> bool:
    return not isinstance(value, Symbol) and value == 0


def _shortcut(operation: str, a: "Value", b: "Value" = math.nan, c: "Value" = math.nan) -> Any:
    """The result, if it needs no work. This is what finds the zeros of a sparse system."""
    if operation == "select":
        return (b if a else c) if isinstance(a, float) else b if b is c else None
    if operation == "subtract":
        return a if is_zero(b) else 0.0 if a is b else None
    if operation in ("add", "multiply"):
        number, other = (a, b) if isinstance(a, float) else (b, a)
        if isinstance(number, float) and number == (operation == "multiply"):
            return other
        return 0.0 if is_zero(number) else None
    return 0.0 if operation == "divide" and is_zero(a) else None


def apply(operation: str, *things: Any) -> "Value":
    operands = [as_value(thing) for thing in things]
    graph = next((value.graph for value in operands if isinstance(value, Symbol)), None)
    if graph is None:
        with np.errstate(all="ignore"):
            return float((LIBRARY.get(operation) or OPERATIONS[operation][1])(*operands))
    simple: Value | None = _shortcut(operation, *operands)
    return graph.add(operation, operands) if simple is None else simple


def power(base: Any, exponent: Any) -> "Value":
    """By operations that vectorise, wherever the sign of the base allows it."""
    base, exponent = as_value(base), as_value(exponent)
    if isinstance(base, float) and isinstance(exponent, Symbol) and base > 0:
        return apply("exp", exponent * math.log(base))
    if isinstance(base, float) or isinstance(exponent, Symbol):
        return apply("power", base, exponent)
    if (2 * exponent).is_integer() and abs(exponent) <= 16:
        result = apply("sqrt", base) if exponent % 1 else 1.0
        for _ in range(int(abs(exponent))):
            result = result * base
        return 1 / result if exponent < 0 else result
    if exponent.is_integer():
        return apply("power", base, exponent)
    return apply("exp", exponent * apply("log", base))


def truth(value: Any) -> "Value":
    value = as_value(value)
    return value if isinstance(value, Symbol) and value.is_truth else 1 - apply("equal", value, 0)


def _operators(operation: str | Callable[[Any, Any], "Value"]) -> tuple[Any, Any]:
    def forward(a: Any, b: Any) -> Any:
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
            return np.frompyfunc(forward, 2, 1)(a, b)
        return apply(operation, a, b) if isinstance(operation, str) else operation(a, b)

    return forward, lambda a, b: forward(b, a)


def _of_truths(operation: str) -> Callable[[Any, Any], "Value"]:
    def combine(a: Any, b: Any) -> "Value":
        if any(isinstance(v, Symbol) and not v.is_truth for v in (a, b)):
            raise UntraceableError("&, | and ~ need truth values")
        return apply(operation, a, b)

    return combine


class Symbol:
    __slots__ = ("graph", "index")

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    @property
    def is_truth(self) -> bool:
        """Whether it is known to be 0 or 1."""
        waiting = [self.index]
        while waiting:
            operation, operands, label = self.graph.nodes[waiting.pop()]
            negation = operation == "subtract" and self.graph.nodes[operands[0]].label == 1.0
            if negation or operation in ("larger", "smaller"):
                waiting += operands
            elif operation not in COMPARISONS and not (operation == "constant" and label in (0, 1)):
                return False
        return True

    def __bool__(self) -> bool:
        if self.graph.decide is None:
            raise UntraceableError("a symbol has no truth value")
        return self.graph.decide(self)

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __floordiv__, __rfloordiv__ = _operators("floor_divide")
    __mod__, __rmod__ = _operators("remainder")
    __pow__, __rpow__ = _operators(power)
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __and__, __rand__ = _operators(_of_truths("smaller"))
    __or__, __ror__ = _operators(_of_truths("larger"))
    __eq__ = _operators("equal")[0]
    __hash__ = None  # type: ignore[assignment]

    def __ne__(self, other: Any) -> Any:
        return 1 - (self == other)

    def __neg__(self) -> "Value":
        return apply("multiply", -1.0, self)

    def __pos__(self) -> "Value":
        return self

    def __abs__(self) -> "Value":
        return apply("absolute", self)

    def __invert__(self) -> "Value":
        return _of_truths("subtract")(1.0, self)

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        from umlmc.sde.compiler.arrays import call_ufunc  # it needs this class

        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        from umlmc.sde.compiler.arrays import call_function

        return call_function(function, arguments, keywords)


Value = Symbol | float
