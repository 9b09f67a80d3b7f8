"""What a program computes, as polynomials in some of its inputs, however it was spelt.

A monomial is a product of powers of nodes. Each is one of the chosen inputs, or else a function of
them for which there is no rule here. Coefficients are functions of the other inputs. A product of
two sums is not multiplied out, so the form stays about as short as the program.
"""

from collections.abc import Collection, Iterable, Sequence

from umlmc.compiler.symbols import Graph, Symbol, Value, apply, is_same, is_zero, power

Monomial = tuple[tuple[int, float], ...]
"""Nodes in increasing order, and their exponents."""
Polynomial = dict[Monomial, Value]
"""No coefficient is the number 0."""

ONE: Monomial = ()
_EXTREMES = ("larger", "smaller", "maximum", "minimum")


def monomial(node: int, exponent: float = 1.0) -> Monomial:
    return ((node, exponent),) if exponent else ONE


def product(*monomials: Monomial) -> Monomial:
    exponents: dict[int, float] = {}
    for each in monomials:
        for node, exponent in each:
            exponents[node] = exponents.get(node, 0.0) + exponent
    return tuple(sorted(pair for pair in exponents.items() if pair[1]))


def degree(factors: Monomial, node: int) -> float:
    return dict(factors).get(node, 0.0)


def collected(terms: Iterable[tuple[Monomial, Value]]) -> Polynomial:
    total: Polynomial = {}
    for factors, coefficient in terms:
        total[factors] = total.get(factors, 0.0) + coefficient
    return {factors: value for factors, value in total.items() if not is_zero(value)}


def _termwise(operation: str, a: Polynomial, b: Polynomial, *first: Value) -> Polynomial:
    return collected((m, apply(operation, *first, a.get(m, 0.0), b.get(m, 0.0))) for m in a | b)


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    return collected((product(m, n), u * v) for m, u in a.items() for n, v in b.items())


def _equal(a: Polynomial, b: Polynomial) -> bool:
    return a.keys() == b.keys() and all(is_same(a[m], b[m]) for m in a)


class _Reader:
    def __init__(self, graph: Graph, variables: Collection[int], positive: Collection[int]) -> None:
        self.graph, self.variables, self.positive = graph, set(variables), set(positive)
        self.forms: dict[int, Polynomial] = {}
        self.moving = set(variables)

    def read(self, index: int) -> None:
        operands = self.graph.nodes[index].operands
        if index in self.variables:
            form: Polynomial | None = None
        elif self.moving.isdisjoint(operands):
            form = collected([(ONE, self.graph.value(index))])
        else:
            self.moving.add(index)
            form = self._by_rule(index)
        self.forms[index] = {monomial(index): 1.0} if form is None else form

    def _single(self, index: int) -> tuple[Monomial, Value]:
        """The node as one term. A sum stands for itself."""
        form = self.forms[index]
        if len(form) > 1:
            return monomial(index), 1.0
        return next(iter(form.items()), (ONE, 0.0))

    def _is_signed(self, index: int) -> bool:
        """Whether the node has the sign of its one coefficient, or is 0."""
        return all(node in self.positive for node, _ in self._single(index)[0])

    def _power(self, index: int, exponent: float) -> Polynomial | None:
        if exponent == 1:
            return self.forms[index]
        if not (exponent.is_integer() or self._is_signed(index)):
            return None
        factors, coefficient = self._single(index)
        raised = product(tuple((node, own * exponent) for node, own in factors))
        return collected([(raised, power(coefficient, exponent))])

    def _by_rule(self, index: int) -> Polynomial | None:
        operation, operands, _ = self.graph.nodes[index]
        a, b = self.forms[operands[0]], self.forms[operands[-1]]
        last = self.graph.value(operands[-1])
        if operation == "routine":  # it only mends the last bits of its first operand
            return a
        if operation in ("add", "subtract"):
            return _termwise(operation, a, b)
        if operation == "multiply":
            return _times(a, b) if min(len(a), len(b)) < 2 else None
        if operation == "divide":
            return _times(a, self._power(operands[1], -1.0) or {}) if b else None
        if operation in ("square", "sqrt"):
            return self._power(operands[0], 2.0 if operation == "square" else 0.5)
        if operation == "power" and isinstance(last, float):
            return self._power(operands[0], last)
        if operation == "absolute" and self._is_signed(operands[0]):
            return {factors: abs(coefficient) for factors, coefficient in a.items()}
        if operation in _EXTREMES and not (a and b) and all(map(self._is_signed, operands)):
            return _termwise(operation, a, b)
        if operation == "select":
            return self._select(*operands)
        return None

    def _select(self, condition: int, yes: int, no: int) -> Polynomial | None:
        a, b = self.forms[yes], self.forms[no]
        if condition not in self.moving:
            return _termwise("select", a, b, self.graph.value(condition))
        if (guarded := self._guarded(condition, a, b)) is not None:
            return guarded
        if len(a | b) != 1:
            return None
        ((shared, chosen),) = _termwise("select", a, b, self.graph.symbol(condition)).items()
        if isinstance(chosen, Symbol):
            return {product(shared, monomial(chosen.index)): 1.0}
        return {shared: chosen}

    def _guarded(self, condition: int, yes: Polynomial, no: Polynomial) -> Polynomial | None:
        """The branch that counts, if the condition only guards against a negative variable."""
        operation, operands, _ = self.graph.nodes[condition]
        if operation not in ("less", "less_equal"):
            return None
        left, right = operands
        if right in self.positive and not self.forms[left]:
            variable, taken, is_alone_at_zero = right, yes, operation == "less"
        elif left in self.positive and not self.forms[right]:
            variable, taken, is_alone_at_zero = left, no, operation == "less_equal"
        else:
            return None
        # A variable may sit at 0, as an absorbed one does. The other branch must agree there.
        at_zero = [{m: c for m, c in p.items() if degree(m, variable) <= 0} for p in (yes, no)]
        return None if is_alone_at_zero and not _equal(*at_zero) else taken


def polynomials(
    graph: Graph, outputs: Sequence[Value], variables: Collection[int], positive: Collection[int]
) -> list[Polynomial]:
    """`outputs` in the nodes `variables`, wherever those in `positive` are not negative."""
    reader, ends = _Reader(graph, variables, positive), [graph.index(each) for each in outputs]
    for index in graph.needed(ends):
        reader.read(index)
    return [reader.forms[end] for end in ends]
