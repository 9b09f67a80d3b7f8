"""Random NumPy expressions mean the same in NumPy, in a compiled loop and in the interpreter."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from recording import in_a_loop, in_python, interpreted, unchecked

from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.record import tracing

SHAPE = (2, 3)
SCOPE = {"np": np, "MASK": np.array([True, False, True]), "KNOTS": np.array([-1.0, 0.0, 0.5, 2.0])}
# Each {} is filled by an expression of the kind that it names: numbers, or truth values.
LEAVES = ["x", "x[0]", "x[1, ::-1]", "x[:, 1:2]", "x[0, 1]", "x[-1, -1]", "(t + x[0, 0])"]
UNARY = "abs square sign floor ceil trunc rint sqrt exp log log1p expm1 tanh arctan negative sinh "
UNARY += "arcsinh log2 cbrt exp2 reciprocal nan_to_num round"
BINARY = "add subtract multiply divide maximum minimum fmax fmin logaddexp heaviside"
REDUCTIONS = "sum prod max min mean std var ptp median argmax argmin nansum nanmax count_nonzero"
NUMBERS = [
    *(f"np.{name}({{n}})" for name in UNARY.split()),
    *(f"np.{name}({{n}}, {{n}})" for name in BINARY.split()),
    *(f"({{n}} {sign} {{n}})" for sign in "+-*/"),
    *(f"({{n}} {tail})" for tail in ("** 2", "** 3", "** -1", "% 0.75", "// 0.5", "* 2", "- 1")),
    *(f"(1.0 * np.{name}({{n}}))" for name in REDUCTIONS.split()),
    *(f"(1.0 * np.{name}(x * {{n}}, axis={{axis}}, keepdims=True))" for name in REDUCTIONS.split()),
    *(f"(x * {{n}}).{name}(axis=0)" for name in ("sum", "max", "mean", "std", "cumsum", "cumprod")),
    *(f"(x + {{n}}).{name}(initial=0.5)" for name in ("sum", "prod", "max", "min")),
    *(f"np.{name}(x + {{n}}, where=x > {{n}}, initial=0.5)" for name in ("sum", "max", "min")),
    *(f"np.{name}(x + {{n}}, where=MASK)" for name in ("sum", "prod", "mean", "std", "var")),
    "np.var(x + {n}, axis={axis}, ddof=1, keepdims=True)",
    "np.std(x * {n}, ddof=1, dtype=float)",
    "np.sum(x * {n}, axis=(0, 1), dtype=float)",
    "np.sum({b}, dtype=float)",
    "np.mean({b})",
    "np.add({n}, x, out=np.ones((2, 3)), where={b})",
    "np.multiply({n}, x, out=np.empty((2, 3)))",
    "np.mean(x + {n}, axis=0, out=np.empty(3))",
    "np.maximum.accumulate(x + {n}, axis={axis})",
    "np.sort(x + {n}, axis={axis})",
    "np.quantile(np.tanh(x + {n}), 0.25, axis=0)",
    "np.diff(x + {n}, axis={axis}, prepend=0.5)",
    "np.linalg.norm(x + {n}, {order}, axis={axis}, keepdims=True)",
    "np.where({b}, {n}, {n})",
    "np.select([x < {n}, x < {n}], [{n}, 2.0], {n})",
    "np.clip({n}, -0.5, {n})",
    "np.interp({n}, KNOTS, [1.0, -1.0, 3.0, 2.0], right=0.0)",
    "({b} * {n})",
    "((x * {n}) @ x[0])[:, None]",
    "(x * {n} if np.all({b}) else x)",
]
TRUTHS = [
    *(f"({{n}} {sign} {{n}})" for sign in ("<", "<=", ">", ">=", "==", "!=")),
    *(f"({{n}} {sign} 0.5)" for sign in ("<", "<=", ">", ">=", "==", "!=")),
    *(f"({{b}} {sign} {{b}})" for sign in "&|^"),
    *(f"np.{name}({{n}})" for name in ("isnan", "isinf", "isfinite", "any", "all", "logical_not")),
    "~{b}",
    "np.logical_and({n}, {b})",
    "np.logical_or.accumulate(x * {n}, axis={axis})",
    "((x > 0) + {b})",
    "((x > 0) * {b})",
    "np.any(x > {n}, axis={axis}, keepdims=True)",
    "np.diff(x > {n}, axis=0)",
    "((x > {n}) @ (x[0] > 0))[:, None]",
]
OPTIONS = {"axis": ["0", "1", "-1"], "order": ["None", "1", "2", "np.inf"]}


@pytest.fixture(scope="module", autouse=True)
def keeping_zeros():
    """0·x is recorded as 0, so that a sparse system stays sparse. Here x may be infinite."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracing, "_may_be_nan", id)
        yield


def written(rng, template, depth):
    head, *parts = template.split("{")
    for part in parts:
        kind, rest = part.split("}")
        choices = OPTIONS.get(kind) or {"n": NUMBERS if depth else LEAVES, "b": TRUTHS}[kind]
        if kind == "b" and not depth:
            choices = TRUTHS[:12]
        head += written(rng, rng.choice(choices), max(depth - 1, 0)) + rest
    return head


def points_of(paths):
    """Small dyadic numbers, so that there are ties. Then others, and then NaN and infinity."""
    rng = np.random.default_rng(paths)
    points = rng.integers(-8, 9, size=(7, paths)) / 4
    points[:, ::2] += rng.normal(size=points[:, ::2].shape)
    points[rng.integers(1, 7, size=9), np.arange(9)] = [np.nan, np.inf, -np.inf] * 3
    return points


def check(source, paths):
    function, points = eval(f"lambda t, x: {source}", SCOPE), points_of(paths)
    program = unchecked(function, np.arange(1.0, 7.0).reshape(SHAPE) / 7)
    wanted = in_python(function, SHAPE, points)
    for run in (lambda *given: evaluator(given[0])(given[1]), in_a_loop, interpreted):
        found = run(program, points)
        is_wrong = ~np.isclose(found, wanted, rtol=1e-9, atol=1e-9, equal_nan=True)
        yield found, wanted, is_wrong


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("template", NUMBERS + TRUTHS)
def test_each_rule(template):
    source = written(np.random.default_rng(0), template, 0)
    for found, wanted, is_wrong in check(source, 37):
        assert not is_wrong.any(), (source, found[is_wrong], wanted[is_wrong])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=100, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([17, 31, 37]))
def test_random_expressions(seed, depth, paths):
    source = written(np.random.default_rng(seed), "{n}" if seed % 4 else "{b}", depth)
    for found, wanted, is_wrong in check(source, paths):
        assert not is_wrong.any(), (
            source,
            np.argwhere(is_wrong),
            found[is_wrong],
            wanted[is_wrong],
        )
