"""Run a function once for each way through its ifs, and join what the runs return."""

import math
from collections.abc import Callable

from umlmc.compiler.record import lookups
from umlmc.compiler.record.scalars import OUT_OF_DOMAIN, Recording
from umlmc.compiler.symbols import Symbol, UntraceableError, Value, apply

_MOST_QUESTIONS = 256  # every path works out every branch, so Numba's code is quicker beyond this

_Question = tuple[int, bool]  # a node, and whether it is wanted as an index or as a truth value
_Row = list[Value] | None  # None if an index was out of range


class TooManyBranchesError(UntraceableError):
    pass


class Branches(Recording):
    """A run takes the first answer to each new question. Later runs take the others."""

    def __init__(self, function: Callable[[], list[Value]], outputs: int) -> None:
        super().__init__()
        self._function, self._failed, self._questions = function, [math.nan] * outputs, 0
        self._answers: dict[_Question, int] = {}
        # What this run's answers say of a node: it is between two numbers, or perhaps NaN.
        self._ranges: dict[int, tuple[float, float, bool]] = {}

    def _count_question(self) -> None:
        self._questions += 1
        if self._questions > _MOST_QUESTIONS:
            raise TooManyBranchesError(
                f"there are more than {_MOST_QUESTIONS} ways through its ifs and loops"
            )

    def _answer(self, question: _Question, first: int) -> int:
        if question not in self._answers:
            self._count_question()
        return self._answers.setdefault(question, first)

    def _threshold(self, index: int) -> tuple[int, float, float] | None:
        """For a comparison with a constant: the other node, and the range in which it holds."""
        operation, operands, _ = self.nodes[index]
        if operation not in ("less", "less_equal"):
            return None
        left, right = map(self.value, operands)
        if isinstance(left, float) and math.isfinite(left):
            low = math.nextafter(left, math.inf) if operation == "less" else left
            return operands[1], low, math.inf
        if isinstance(right, float) and math.isfinite(right):
            high = math.nextafter(right, -math.inf) if operation == "less" else right
            return operands[0], -math.inf, high
        return None

    def decide(self, symbol: Symbol) -> bool:
        """No run takes a way that no number could, such as x < 80 and then x > 100."""
        if not (threshold := self._threshold(symbol.index)):
            return bool(self._answer((symbol.index, False), True))
        node, start, end = threshold
        low, high, may_be_nan = self._ranges.get(node, (-math.inf, math.inf, True))
        if high < start or end < low:
            return False
        if start <= low and high <= end and not may_be_nan:
            return True
        if self._answer((symbol.index, False), True):
            self._ranges[node] = max(low, start), min(high, end), False
            return True
        if end == math.inf:
            self._ranges[node] = low, min(high, math.nextafter(start, -math.inf)), may_be_nan
        else:
            self._ranges[node] = max(low, math.nextafter(end, math.inf)), high, may_be_nan
        return False

    def choose(self, symbol: Symbol) -> int:
        """Once k is chosen, so are k + 1 and k − 1."""
        operation, operands, _ = self.nodes[symbol.index]
        if operation in ("add", "subtract") and (operands[0], True) in self._answers:
            shift, chosen = self.value(operands[1]), self._answers[operands[0], True]
            if isinstance(shift, float):
                return int(chosen + shift if operation == "add" else chosen - shift)
        return self._answer((symbol.index, True), 0)

    def _run(self) -> _Row:
        try:
            return self._function()
        except IndexError:
            if any(is_index for _, is_index in self._answers):
                return None
            raise
        except (ValueError, ArithmeticError) as error:
            if error.args == (OUT_OF_DOMAIN,):
                return list(self._failed)
            raise

    def _either(self, condition: Symbol, yes: _Row, no: _Row) -> _Row:
        if yes is None and no is None:
            return None
        pairs = zip(yes or self._failed, no or self._failed, strict=True)
        return [apply("select", condition, *pair) for pair in pairs]

    def _items(self, answers: dict[_Question, int], question: _Question, at_zero: _Row) -> _Row:
        """Try each index, both ways from 0, until the list runs out."""
        rows = {0: at_zero or self._failed}
        for step in (1, -1):
            index = step
            while row := self._given(answers | {question: index}):
                if step > 0:
                    self._count_question()
                elif index < -_MOST_QUESTIONS:
                    raise TooManyBranchesError("an index has no lower end")
                rows[index], index = row, index + step
        if at_zero is None and len(rows) == 1:
            return None
        columns = zip(*(rows[index] for index in sorted(rows)), strict=True)
        return [lookups.chosen(column, self.symbol(question[0]), min(rows)) for column in columns]

    def _given(self, given: dict[_Question, int]) -> _Row:
        answers = dict(given)
        self._answers, self._ranges = answers, {}
        row = self._run()
        while len(answers) > len(given):
            question, _ = answers.popitem()  # the latest
            if question[1]:
                row = self._items(answers, question, row)
            else:
                other = self._given(answers | {question: False})
                row = self._either(self.symbol(question[0]), row, other)
        return row

    def outputs(self) -> list[Value]:
        if (row := self._given({})) is None:
            raise UntraceableError("an index is always out of range")
        return row
