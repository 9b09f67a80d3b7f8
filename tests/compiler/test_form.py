"""A program's polynomial form has the program's values, and does not depend on its spelling."""

import numpy as np
import pytest

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.form import ONE, monomial, polynomials
from umlmc.compiler.symbols import Graph, apply, power

X, ROOT_X = monomial(0), monomial(0, 0.5)


def sqrt(x):
    return apply("sqrt", x)


def where(*operands):
    return apply("select", *operands)


def form(function, positive=(0,)):
    graph = Graph()
    x, y, p = graph.inputs("x", range(3))
    output = function(x, y, p)
    return graph, output, polynomials(graph, [output], (0, 1), positive)[0]


SPELLINGS = [
    (lambda x, y, p: p * (1 - x) / 2 + x, {ONE, X}),
    (lambda x, y, p: x * (1 + x) - x**2, {X}),
    (lambda x, y, p: where(p < 1, 2 * x, 1 - x), {ONE, X}),
    (lambda x, y, p: p * sqrt(apply("larger", x, 0.0)), {ROOT_X}),
    (lambda x, y, p: sqrt(abs(p * p * x)), {ROOT_X}),
    (lambda x, y, p: apply("power", apply("maximum", 0.0, x), 0.5), {ROOT_X}),
    (lambda x, y, p: sqrt(0.5 * (x + abs(x))) ** 2, {X}),
    (lambda x, y, p: where(x > 0, sqrt(x), 0.0), {ROOT_X}),
    (lambda x, y, p: where(x < 0, 7.0, 1 - x), {ONE, X}),
    (lambda x, y, p: x / sqrt(x), {ROOT_X}),
    (lambda x, y, p: y * sqrt(x) / p, {((0, 0.5), (1, 1.0))}),
]
NEAR_MISSES = [
    lambda x, y, p: sqrt(apply("larger", x, 1e-8)),
    lambda x, y, p: sqrt(x + 1e-8),
    lambda x, y, p: sqrt(y * y),
    lambda x, y, p: abs(y),
    lambda x, y, p: apply("larger", y, 0.0),
    lambda x, y, p: apply("smaller", x, 1e6),
    lambda x, y, p: where(x > 0, 1 - x, 0.0),  # it may stay at 0
    lambda x, y, p: where(x > 1, 2 * x, x),
    lambda x, y, p: power(x, 0.51),
    lambda x, y, p: y / (1 + 1e-9 * y),
]


@pytest.mark.parametrize(("function", "monomials"), SPELLINGS)
def test_a_spelling_is_seen_through(function, monomials):
    assert form(function)[2].keys() == monomials


@pytest.mark.parametrize("function", NEAR_MISSES)
def test_a_near_miss_keeps_a_factor_that_is_no_variable(function):
    assert any(node > 2 for factors in form(function)[2] for node, _ in factors)


@pytest.mark.parametrize("function", [*NEAR_MISSES, *(function for function, _ in SPELLINGS)])
def test_the_form_has_the_values_of_the_program(function):
    graph, output, terms = form(function)
    total = 0.0
    for factors, value in terms.items():
        for node, exponent in factors:
            value = value * power(graph.symbol(node), exponent)
        total = total + value
    points = 2 * np.random.default_rng(1).standard_normal((3, 64))
    points[0] = np.abs(points[0])
    wanted, found = evaluator(graph.program([output, total]))(points)
    np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=1e-13)
