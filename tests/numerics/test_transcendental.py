"""The vector functions against NumPy and SciPy: over their whole ranges, and at every edge."""

import ctypes
import math
import os
import platform
import subprocess
import sys
from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import pytest
from llvmlite import ir
from numba.core import cgutils
from scipy import special

from umlmc.numerics.simd import fitting, machine, transcendental
from umlmc.numerics.simd.vectors import DOUBLES, WIDTH, WORD, Vector

ULPS = 5  # four of ours, and one of the reference's
SIZE = 20_000
POSITIVE_EDGES = [
    *(0.0, 5e-324, 1e-310, sys.float_info.min, 1e-200, 2.0**-53, 1 / 3, 0.5, 1 - 2.0**-53, 1.0),
    *(1 + 2.0**-52, 1.5, math.pi / 2, 2.0, 3.0, math.pi, 27.0, 38.0, 708.0, 709.78, 709.79, 710.4),
    *(745.1, 745.2, 1075.0, 2.0**40, 2.0**52 + 1, 2.0**53, 1e155, 1e308, sys.float_info.max),
    *(math.inf, math.nan),
]
EDGES = np.array([*POSITIVE_EDGES, *(-x for x in POSITIVE_EDGES)])


@cache
def compiled(function, arity):
    """kernel(vectors, out, *inputs)"""
    builder = machine.new_function(
        ir.FunctionType(ir.VoidType(), [WORD] + [DOUBLES.as_pointer()] * (arity + 1))
    )
    count, out, *inputs = builder.function.args
    with cgutils.for_range(builder, count) as loop:
        loaded = (builder.load(builder.gep(each, [loop.index]), align=8) for each in inputs)
        result = function(*(Vector(builder, value) for value in loaded))
        builder.store(result.value, builder.gep(out, [loop.index]), align=8)
    builder.ret_void()
    code = machine.Loaded(machine.object_code(builder))
    return code, ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * (arity + 1))


def ours(function, *inputs):
    if isinstance(function, str):
        function = getattr(transcendental, function)
    code, kind = compiled(function, len(inputs))
    padded = [np.pad(np.asarray(x, float), (0, -len(x) % WIDTH)) for x in inputs]
    out = np.empty_like(padded[0])
    kind(code.address)(len(out) // WIDTH, out.ctypes.data, *(x.ctypes.data for x in padded))
    return out[: len(inputs[0])]


def theirs(name, *inputs):
    with np.errstate(all="ignore"):
        return (getattr(np, name, None) or getattr(special, name))(*inputs)


def assert_close(found, wanted, inputs, ulps=ULPS):
    with np.errstate(all="ignore"):
        near = np.abs(found - wanted) <= ulps * np.spacing(np.minimum(np.abs(wanted), 1e308))
    right = (near | (found == wanted)) & (np.signbit(found) == np.signbit(wanted))
    wrong = ~(right | (np.isnan(found) & np.isnan(wanted)))
    assert not wrong.any(), np.column_stack([*inputs, found, wanted])[wrong][:5].tolist()


def anywhere(rng):
    """Every exponent, ordinary sizes, both sides of ±1, and where exp leaves the normal numbers."""
    sizes = [
        2.0 ** rng.uniform(-1074, 1024, SIZE),
        2.0 ** rng.uniform(-60, 60, SIZE),
        1 + rng.choice([-1, 1], SIZE) * 2.0 ** rng.uniform(-53, 0, SIZE),
        *(rng.uniform(0, high, SIZE) for high in (1, 4, 40, 760)),
    ]
    return rng.permutation(np.concatenate(sizes)) * rng.choice([-1, 1], len(sizes) * SIZE)


@pytest.mark.parametrize(
    "name",
    [
        *("exp", "expm1", "log", "log1p", "cbrt", "sin", "cos", "tan", "arcsin", "arccos"),
        *("arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "erf", "ndtri"),
    ],
)
def test_a_function_is_right_everywhere(name):
    x = np.append(EDGES, anywhere(np.random.default_rng(1)))
    # SciPy's own errors reach 3 and 4 ulps.
    assert_close(ours(name, x), theirs(name, x), [x], {"erf": 6, "ndtri": 8}.get(name, ULPS))


def test_a_planted_error_is_caught():
    x = np.linspace(-3, 3, 1000)
    with pytest.raises(AssertionError):
        assert_close(ours("exp", x) * (1 + 2e-15), np.exp(x), [x])
    with pytest.raises(AssertionError):
        assert_close(ours("sin", [-0.0]), np.zeros(1), [[-0.0]])


def test_erfc_is_right_everywhere():
    """SciPy's loses digits far out, and the C library's does not."""
    x = np.append(EDGES, anywhere(np.random.default_rng(2)))
    assert_close(ours("erfc", x), np.vectorize(math.erfc)(x), [x], 7)


def exact_ndtr(x):
    """The C library's erfc, corrected for the rounding of its argument."""
    y = -x / math.sqrt(2)
    with localcontext(fitting.PRECISE):
        lost = float(-Decimal(x) / Decimal(2).sqrt() - Decimal(y))
    return math.erfc(y) / 2 - lost * math.exp(-y * y) / math.sqrt(math.pi)


def test_ndtr_is_right_to_the_end_of_its_tail():
    rng = np.random.default_rng(3)
    x = np.append(rng.uniform(-39, 9, 5000), rng.standard_normal(5000))
    assert_close(ours("ndtr", x), np.array([exact_ndtr(each) for each in x]), [x], 7)
    np.testing.assert_allclose(ours("ndtr", EDGES), special.ndtr(EDGES), rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_digits_are_kept_beside_multiples_of_a_quarter_turn(name):
    turns = np.rint(2.0 ** np.random.default_rng(4).uniform(0, 42, SIZE))
    x = turns * (math.pi / 2)
    assert_close(ours(name, x), np.vectorize(getattr(math, name))(x), [x])


def test_sincos_is_sin_and_cos():
    x = np.append(EDGES, anywhere(np.random.default_rng(5)))
    assert_close(ours(lambda v: transcendental.sincos(v)[0], x), ours("sin", x), [x], 0)
    assert_close(ours(lambda v: transcendental.sincos(v)[1], x), ours("cos", x), [x], 0)


def test_values_that_people_know_are_exact_and_bounds_hold():
    known = {"exp": (0, 1), "log": (1, 0), "cos": (0, 1), "sin": (math.pi / 2, 1), "cosh": (0, 1)}
    known |= {"ndtr": (0, 0.5), "erfc": (0, 1), "ndtri": (0.5, 0), "cbrt": (-27, -3)}
    for name, (x, value) in known.items():
        assert ours(name, [x]) == value
    x = np.append(anywhere(np.random.default_rng(6)), math.pi / 2 + np.linspace(-1e-7, 1e-7, 999))
    for name in ("sin", "cos", "tanh", "erf", "ndtr"):
        assert np.abs(ours(name, x)).max() == 1
    assert ours("cosh", x).min() == 1


def pairs(rng):
    x, y = (each.ravel() for each in np.meshgrid(EDGES, EDGES))
    some, whole = anywhere(rng), rng.integers(-20, 20, 7 * SIZE)
    with np.errstate(all="ignore"):
        firsts = [x, anywhere(rng), some, some, some * whole, np.abs(some)]
        finite_powers = rng.uniform(-750, 750, 7 * SIZE) / np.log(np.abs(some))
    seconds = [y, anywhere(rng), whole, rng.uniform(-15, 15, 7 * SIZE), some, finite_powers]
    return np.concatenate(firsts), np.concatenate(seconds)


@pytest.mark.parametrize(
    ("name", "ulps"), [("power", ULPS), ("arctan2", ULPS), ("remainder", 0), ("floor_divide", 0)]
)
def test_a_function_of_two_is_right_everywhere(name, ulps):
    x, y = pairs(np.random.default_rng(7))
    assert_close(ours(name, x, y), theirs(name, x, y), [x, y], ulps)


def test_an_argument_that_is_a_product_is_rounded_first():
    x = np.arange(1.0, 2000)
    found = ours(lambda a, b: transcendental.remainder(a * 0.1, b * 0.1), x, np.full_like(x, 3))
    assert_close(found, x * 0.1 % (3 * 0.1), [x], 0)


WIDER = "import umlmc.numerics.jit as jit; jit.AVX512 = not jit.AVX512"


@pytest.mark.parametrize(
    ("first", "settings"),
    [(WIDER, {}), ("pass", {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""})],
    ids=["the other width", "no fused multiply-add"],
)
def test_other_processors_get_the_same(first, settings):
    if settings and platform.machine() != "x86_64":
        pytest.skip("only x86 is without it")
    options = ["-q", "-x", "-oaddopts=", "--assert=plain", "-k", "not other_processors", __file__]
    code = f"{first}; import pytest; raise SystemExit(pytest.main({options}))"
    environment = os.environ | settings | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert run.returncode == 0, run.stdout.decode()
