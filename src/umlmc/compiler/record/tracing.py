"""Record a function's arithmetic by running it on symbols, once for each way through its ifs."""

import dis
import math
from collections.abc import Callable, Sequence
from itertools import count
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler.operations import OPERATIONS
from umlmc.compiler.rebinding import codes, rebound
from umlmc.compiler.record import lookups
from umlmc.compiler.record.arrays import call_function, call_ufunc
from umlmc.compiler.record.scalars import OUT_OF_DOMAIN, Number, Recording
from umlmc.compiler.record.stand_ins import BUILTINS, stand_in
from umlmc.compiler.symbols import Program, Symbol, UntraceableError, Value, apply, as_value

_MOST_DECISIONS = 200


class _Traced(Number):
    """A symbol that NumPy hands over to our rules."""

    __slots__ = ()

    def __array_ufunc__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_ufunc(*arguments, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call_function(function, arguments, keywords)


class _QuestionError(BaseException):
    """A run has stopped, to ask for a truth value or an index. No user's `except` catches it."""

    def __init__(self, symbol: Symbol, is_index: bool) -> None:
        self.symbol, self.is_index = symbol, is_index


class _Run(Recording):
    """`function` is run again for each answer to each question."""

    def __init__(self, function: Callable[[], list[Value]], outputs: int) -> None:
        super().__init__()
        self._function, self._failed, self._questions = function, [math.nan] * outputs, count()
        self._answers: dict[tuple[int, bool], int] = {}

    def symbol(self, index: int) -> Symbol:
        return _Traced(self, index)

    def _answer(self, symbol: Symbol, is_index: bool) -> int:
        if (symbol.index, is_index) not in self._answers:
            raise _QuestionError(symbol, is_index)
        return self._answers[symbol.index, is_index]

    def decide(self, symbol: Symbol) -> bool:
        return bool(self._answer(symbol, False))

    def choose(self, symbol: Symbol) -> int:
        return self._answer(symbol, True)

    def _given(self, question: _QuestionError, answer: int) -> list[Value]:
        if next(self._questions) > 2 * _MOST_DECISIONS:
            raise UntraceableError("it has too many branches")
        key = question.symbol.index, question.is_index
        self._answers[key] = answer
        try:
            return self.outputs()
        finally:
            del self._answers[key]

    def _items(self, question: _QuestionError) -> list[Value]:
        """Try each index until the list runs out."""
        rows: list[list[Value]] = []
        while True:
            try:
                rows.append(self._given(question, len(rows)))
            except IndexError:
                if not rows:
                    raise
                return [lookups.item(column, question.symbol) for column in zip(*rows, strict=True)]

    def outputs(self) -> list[Value]:
        try:
            return self._function()
        except _QuestionError as asked:
            question = asked
        except (ValueError, ArithmeticError) as error:
            if error.args != (OUT_OF_DOMAIN,):
                raise
            return list(self._failed)
        if question.is_index:
            return self._items(question)
        pairs = zip(self._given(question, True), self._given(question, False), strict=True)
        return [apply("select", question.symbol, *pair) for pair in pairs]


class Trace(NamedTuple):
    program: Program
    is_ambiguous: bool  # see `Recording`


def _may_be_nan(nodes: Sequence[Any]) -> int:
    """How many of these operations can make NaN from numbers."""
    entries = (OPERATIONS.get(node.operation) for node in nodes)
    return sum(entry is not None and entry.domain.low > -math.inf for entry in entries)


def trace(
    function: Any,
    inputs: int,
    outputs: int,
    arguments: Callable[[Sequence[Value]], Any],
    deep: bool,
) -> Trace:
    """`arguments` makes the function's arguments from a flat list of inputs. See `rebound`."""

    def noted(copy: FunctionType) -> FunctionType:
        for code in (code for code in codes(copy.__code__) if code.co_exceptiontable):
            steps = [step.opname for step in dis.get_instructions(code)]
            graph.catches |= steps.count("PUSH_EXC_INFO") > steps.count("WITH_EXCEPT_START")
        return copy

    def run() -> list[Value]:
        returned = symbolic(*arguments(graph.inputs("x", range(inputs))))
        return [as_value(entry) for entry in np.asarray(returned, dtype=object).ravel()]

    # Zeros are dropped, unless that loses a root or a logarithm, whose NaN must show.
    for drops_zeros in (True, False):
        graph = _Run(run, outputs)
        graph.drops_zeros = drops_zeros
        symbolic = rebound(function, stand_in, noted, BUILTINS, deep)
        with np.errstate(all="ignore"):
            program = graph.program(graph.outputs())
        if not graph.has_dropped or _may_be_nan(program.nodes) == _may_be_nan(graph.nodes):
            break
    return Trace(program, graph.is_ambiguous)
