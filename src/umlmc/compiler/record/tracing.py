"""Record a function's arithmetic by running it on symbols."""

import dis
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.rebinding import codes, rebound
from umlmc.compiler.record.arrays import boxed, call_function, call_ufunc
from umlmc.compiler.record.branches import Branches
from umlmc.compiler.record.exactness import settled
from umlmc.compiler.record.labelled import lost_labels
from umlmc.compiler.record.scalars import INEXACT, Number
from umlmc.compiler.record.stand_ins import BUILTINS, stand_in
from umlmc.compiler.symbols import Program, Symbol, TooLongError, Value, as_value

# What NumPy's floats have, as its arrays do.
_OF_ARRAYS = frozenset(
    "all any clip copy flatten max mean min ndim prod ravel reshape round shape size squeeze "  # noqa: SIM905
    "sum tolist".split()
)


class _Traced(Number):
    """A symbol that NumPy hands over to our rules."""

    __slots__ = ()

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call_function(function, arguments, keywords)

    def __getattr__(self, name: str) -> Any:
        if (name in INEXACT or name == "sqrt") and hasattr(np, name):
            return partial(getattr(np, name), self)  # which NumPy calls on an array of objects
        if name not in _OF_ARRAYS:
            raise AttributeError(f"a symbol has no attribute {name}", name=name, obj=self)
        return getattr(boxed(self), name)


class _Graph(Branches):
    def symbol(self, index: int) -> Symbol:
        return _Traced(self, index)


class Trace(NamedTuple):
    program: Program
    is_ambiguous: bool  # see `Recording`


def _may_be_nan(nodes: Sequence[Any]) -> int:
    """How many of these operations can make NaN from numbers."""
    entries = (OPERATIONS.get(node.operation) for node in nodes)
    return sum(entry is not None and entry.domain.low > -math.inf for entry in entries)


def _has_except(code: CodeType) -> bool:
    if not code.co_exceptiontable:
        return False
    steps = [step.opname for step in dis.get_instructions(code)]
    return steps.count("PUSH_EXC_INFO") > steps.count("WITH_EXCEPT_START")


def _is_symbols_fault(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        return isinstance(error.obj, Symbol)
    return isinstance(error, TypeError | TooLongError) or isinstance(error.__cause__, TypeError)


@contextmanager
def _watched(catching: set[CodeType]) -> Iterator[None]:
    """Raise if labels were ignored, or if this code caught an error that only a symbol meets."""
    caught: list[BaseException] = []
    ignored: list[BaseException] = []

    def watch(frame: Any, event: str, detail: Any) -> Any:
        if event == "call" and (error := lost_labels(frame)):
            ignored.append(error)
        elif event == "exception" and _is_symbols_fault(detail[1]):
            caught.append(detail[1])
        return watch if frame.f_code in catching else None

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        yield
    finally:
        sys.settrace(before)
        if ignored:
            raise ignored[0]
    if caught:
        raise caught[0]


def trace(
    function: Any,
    inputs: int,
    outputs: int,
    call: Callable[[Any, Sequence[Value], Callable[[Any], Any]], Any],
    deep: bool,
    exact: bool,
    labels: bool = False,
) -> Trace:
    """call(function, a flat list of inputs, view) gives the outputs.

    Any object of the user's that it passes on goes through `view` first. See `rebound` for `deep`.
    If `exact`, the outputs are worked out as if they were to be compared. If `labels`, it
    makes sure that none are ignored, which takes longer.
    """
    catching: set[CodeType] = set()

    def noted(copy: FunctionType) -> FunctionType:
        catching.update(filter(_has_except, codes(copy.__code__)))
        graph.catches = bool(catching)
        return copy

    def run() -> list[Value]:
        returned = call(symbolic, graph.inputs("x", range(inputs)), view)
        return [as_value(entry) for entry in np.asarray(returned, dtype=object).ravel()]

    def watched() -> list[Value]:
        if not (catching or deep or labels):  # a deep copy meets its functions only as it runs
            return run()
        with _watched(catching):
            return run()

    view = partial(rebound, convert=stand_in, wrap=noted, shadows=BUILTINS, deep=deep)
    # Zeros are dropped, unless that loses a root or a logarithm, whose NaN must show.
    for drops_zeros in (True, False):
        graph = _Graph(watched, outputs)
        graph.drops_zeros = drops_zeros
        symbolic = view(function)
        with np.errstate(all="ignore"):
            program = graph.program(graph.outputs())
        if not graph.has_dropped or _may_be_nan(program.nodes) == _may_be_nan(graph.nodes):
            break
    return Trace(settled(program, exact), graph.is_ambiguous)
