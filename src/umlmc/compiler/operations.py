"""All that is known of each operation. To add one, add its entry. A truth value is 1.0 or 0.0."""

import math
from collections.abc import Callable
from enum import IntEnum
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from umlmc.compiler import intervals as iv
from umlmc.compiler import tables
from umlmc.compiler.intervals import EVERYTHING, ZERO, Interval
from umlmc.compiler.tables import Table
from umlmc.numerics.simd import transcendental
from umlmc.numerics.simd.routines import Routine
from umlmc.numerics.simd.vectors import Mask, Vector

_SATURATED = 40.0  # an argument beyond which exp, tanh and their like change nothing further
_OVERFLOWING = 1e290  # a divisor whose own tangent may be infinite
_CLOSE = 1e-12  # the most by which our value of a function differs from its routine's, relatively
_SHIFTS, _STIRLING = 10, (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
_POSITIVE, _UNIT = Interval(0.0, math.inf), Interval(-1.0, 1.0)


class Flaw(IntEnum):
    """How a function fails to be smooth, from the mildest."""

    NONE = 0
    KINK = 1
    ROOT = 2  # an infinite slope, or the end of its domain
    JUMP = 3
    POLE = 4


class Edge(NamedTuple):
    """An operation is smooth wherever `piece`, of its operands' bounds, is one number."""

    flaw: Flaw
    piece: Callable[..., Interval]


class Operation(NamedTuple):
    """Its functions take the operands last, and before those its table or routine, if any."""

    value: Callable[..., Any]  # on arrays
    bounds: Callable[..., Interval]
    tangent: Callable[..., Any]  # (apply, result, *operands, *their tangents), on symbols
    code: Callable[..., Vector]
    work: int = 1  # roughly, in additions
    edge: Edge | None = None
    domain: Interval = EVERYTHING  # of the first operand. Outside it the value may be NaN
    phase: Callable[[Any], Any] | None = None  # of that. Little happens while it moves by 1


class _Flags(Vector):
    """Ones and zeros that remember their mask, which spares `select` a comparison."""

    def __init__(self, mask: Mask) -> None:
        super().__init__(mask.builder, mask.where(1.0, 0.0).value)
        self.mask = mask


def mask_of(condition: Vector) -> Mask:
    return condition.mask if isinstance(condition, _Flags) else ~condition.equals(0.0)


_SELECT = Operation(
    np.where,
    iv.select,
    lambda f, y, c, a, b, dc, da, db: f("select", c, da, db),
    lambda condition, yes, no: mask_of(condition).where(yes, no),
    edge=Edge(Flaw.JUMP, lambda c, a, b: iv.equal(c, ZERO)),
)


def _flat(*_: Any) -> float:
    return 0.0


def _stepwise(value: Any, bounds: Any, code: Any, work: int = 1, flaw: Flaw = Flaw.JUMP) -> Any:
    return Operation(value, bounds, _flat, code, work, Edge(flaw, bounds))


def _comparison(value: Any, bounds: Any, mask: Callable[[Vector, Vector], Mask]) -> Any:
    return _stepwise(lambda a, b: 1.0 * value(a, b), bounds, lambda a, b: _Flags(mask(a, b)))


def _extreme(value: Any, code: Any, is_larger: bool) -> Operation:
    def tangent(f: Any, y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
        return f("select", a < b if is_larger else b < a, db, da)

    bounds = iv.rising(np.maximum if is_larger else np.minimum)
    return Operation(value, bounds, tangent, code, edge=Edge(Flaw.KINK, iv.less))


def _special(name: str, x: Any) -> Any:
    from scipy import special  # slow to import

    return getattr(special, name)(x)


def _saturating(x: Any) -> Any:
    return np.arcsinh(np.clip(x, -_SATURATED, _SATURATED))


def _smooth(name: str, slope: Any, work: int, bounds: Any = None, phase: Any = _saturating) -> Any:
    """A function of one argument with no edge, whose `slope` is of (apply, result, operand)."""
    value = getattr(np, name, None) or partial(_special, name)
    return Operation(
        value,
        bounds or iv.monotone(value, EVERYTHING),
        lambda f, y, a, da: slope(f, y, a) * da,
        getattr(transcendental, name),
        work,
        phase=phase,
    )


def _unless_still(f: Any, slope: Any, change: Any) -> Any:
    """slope × change. The slope may be infinite where the change is zero, as in √max(x, 0)."""
    return f("select", change, slope * change, 0.0)


def _partial(name: str, slope: Any, work: int, domain: Interval, flaw: Flaw) -> Operation:
    """A function of one argument that has a root or a pole at the ends of its domain."""
    value = getattr(np, name, None) or partial(_special, name)

    def piece(a: Interval) -> Interval:
        end = float(math.isfinite(domain.high))  # a bound may be infinite, which is no edge
        return iv.rising(lambda x: 1.0 * (x > domain.low) + end * (x >= domain.high))(a)

    return Operation(
        value,
        iv.monotone(value, domain),
        lambda f, y, a, da: _unless_still(f, slope(f, y, a), da),
        getattr(transcendental, name, None) or (lambda a: a.intrinsic(name)),
        work,
        Edge(flaw, piece),
        domain,
    )


def _quotient_tangent(f: Any, y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    if isinstance(db, float) and db == 0:
        return da / b
    return f("select", abs(b) > _OVERFLOWING, 0.0, (da - y * db) * (1 / b))


def _power_tangent(f: Any, y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    by_exponent = f("select", y, y * f("log", a), 0.0)
    return _unless_still(f, b * f("power", a, b - 1), da) + _unless_still(f, by_exponent, db)


def _brake_code(a: Vector, b: Vector) -> Vector:
    one = Vector(a.builder, a.of(1.0))
    return (a > b).rarely(lambda: (b / a).intrinsic("sqrt").intrinsic("sqrt"), one)


def _brake_tangent(f: Any, y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    return f("select", b < a, 0.25 * y * (db / b - da / a), 0.0)


def _count(flaw: Flaw) -> Any:
    return _stepwise(
        Table.count, lambda table, a: iv.rising(table.count)(a), tables.count_code, 10, flaw
    )


def _sign_of(a: Interval) -> Interval:
    return iv.rising(np.sign)(a)


def _rint_product(a: Any, b: Any) -> Any:
    a, b = np.broadcast_arrays(a, b)
    found = np.array(np.rint(a * b))
    ties = np.abs(a * b - found) == 0.5
    found[ties] = [round(Fraction(u) * Fraction(v)) for u, v in zip(a[ties], b[ties], strict=True)]
    return found


def _rint_product_bounds(a: Interval, b: Interval) -> Interval:
    corners = (_rint_product(u, v) for u in a for v in b)
    return iv.hull(*(np.where(np.isnan(corner), 0.0, corner) for corner in corners))


def _routine_bounds(routine: Routine, ours: Interval, *arguments: Interval) -> Interval:
    """Those of our own function, but an end that a corner attains is the routine's value there."""
    corners = iv.hull(*(routine.of_arrays(*corner) for corner in product(*arguments)))
    low, high = (
        np.where(np.abs(theirs - end) < _CLOSE * np.abs(end), theirs, end)
        for end, theirs in zip(ours, corners, strict=True)
    )
    return Interval(low, high)


def _hypot_bounds(a: Interval, b: Interval) -> Interval:
    return iv.rising(np.hypot)(iv.absolute(a), iv.absolute(b))


def _hypot_tangent(f: Any, y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    return _unless_still(f, a / y, da) + _unless_still(f, b / y, db)


def _signbit_bounds(a: Interval) -> Interval:
    return Interval(1.0 * np.signbit(a.high), 1.0 * np.signbit(a.low))


def _gamma(x: Any) -> Any:
    """It is NaN at −1, −2 and so on, where an older SciPy gives infinity."""
    return np.where((x < 0) & (np.floor(x) == x), np.nan, _special("gamma", x))


def digamma(f: Any, a: Any) -> Any:
    """By its recurrence and Stirling's series, and for a < ½ by reflection. `f` is `apply`."""
    x = f("larger", a, 1 - a)
    far = x + _SHIFTS
    inverse, series = 1 / (far * far), 0.0
    for coefficient in _STIRLING:
        series = (series + coefficient) * inverse
    found = f("log", far) - 0.5 / far - series - sum(1 / (x + k) for k in range(_SHIFTS))
    return found - math.pi * f("tan", math.pi * f("larger", 0.5 - a, 0.0))  # π cot πa, or 0


def _bell(f: Any, a: Any) -> Any:
    return 2 / math.sqrt(math.pi) * f("exp", -(a * a))


def _density(f: Any, a: Any) -> Any:
    return f("exp", -0.5 * (a * a)) * (1 / math.sqrt(math.tau))


# fmt: off
OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add, iv.rising(np.add), lambda f, y, a, b, da, db: da + db, Vector.__add__),
    "subtract": Operation(
        np.subtract, iv.subtract, lambda f, y, a, b, da, db: da - db, Vector.__sub__),
    "multiply": Operation(
        np.multiply, iv.multiply, lambda f, y, a, b, da, db: da * b + a * db, Vector.__mul__),
    "square": Operation(
        np.square, iv.even(np.square), lambda f, y, a, da: 2 * a * da, lambda a: a * a),
    "divide": Operation(
        np.divide, iv.divide, _quotient_tangent, Vector.__truediv__, 5,
        Edge(Flaw.POLE, lambda a, b: _sign_of(b))),
    "select": _SELECT,
    "seldom": _SELECT,  # a kernel works out its first choice only if some path takes it

    "less": _comparison(np.less, iv.less, Vector.__lt__),
    "less_equal": _comparison(np.less_equal, iv.less_equal, Vector.__le__),
    "equal": _comparison(np.equal, iv.equal, Vector.equals),
    "sign": _stepwise(np.sign, _sign_of, lambda a: (a > 0.0).where(1.0, (a < 0.0).where(-1.0, a))),
    "floor": _stepwise(np.floor, iv.rising(np.floor), lambda a: a.intrinsic("floor")),
    "trunc": _stepwise(np.trunc, iv.rising(np.trunc), lambda a: a.intrinsic("trunc")),
    "rint": _stepwise(np.rint, iv.rising(np.rint), lambda a: a.intrinsic("rint")),
    "rint_product": _stepwise(_rint_product, _rint_product_bounds, transcendental.rint_product, 6),
    "signbit": _stepwise(
        lambda a: 1.0 * np.signbit(a), _signbit_bounds, lambda a: _Flags(a.bits().is_negative())),
    "floor_divide": _stepwise(np.floor_divide, iv.floor_divide, transcendental.floor_divide, 15),
    "remainder": Operation(
        np.remainder, iv.remainder, lambda f, y, a, b, da, db: da - f("floor_divide", a, b) * db,
        transcendental.remainder, 15, Edge(Flaw.JUMP, iv.floor_divide)),

    # Python's max and min give NaN only if the first operand is, and NumPy's if either is.
    "larger": _extreme(lambda a, b: np.where(b > a, b, a), lambda a, b: (b > a).where(b, a), True),
    "smaller": _extreme(
        lambda a, b: np.where(b < a, b, a), lambda a, b: (b < a).where(b, a), False),
    "maximum": _extreme(np.maximum, lambda a, b: ((b > a) | ~b.equals(b)).where(b, a), True),
    "minimum": _extreme(np.minimum, lambda a, b: ((b < a) | ~b.equals(b)).where(b, a), False),
    "absolute": Operation(
        np.abs, iv.absolute, lambda f, y, a, da: f("select", a < 0, -da, da), abs,
        edge=Edge(Flaw.KINK, lambda a: iv.less(a, ZERO))),
    "hypot": Operation(
        np.hypot, _hypot_bounds, _hypot_tangent, transcendental.hypot, 12,
        Edge(Flaw.KINK, lambda a, b: iv.less(ZERO, _hypot_bounds(a, b)))),
    # min(1, b/a)^¼ for positive operands, which is next to free where a ≤ b.
    "brake": Operation(
        lambda a, b: np.where(a > b, np.divide(b, a) ** 0.25, 1.0), lambda a, b: Interval(0.0, 1.0),
        _brake_tangent, _brake_code, 2, Edge(Flaw.KINK, iv.less)),

    # How many knots have been passed. Whoever records `piece` vouches that the pieces join.
    "count": _count(Flaw.JUMP),
    "piece": _count(Flaw.KINK),
    "smooth_piece": _count(Flaw.NONE),
    "entry": Operation(Table.entry, Table.entries, _flat, tables.entry_code, 4),

    # From our value of a function and its arguments, what Python gives. See `record.exactness`.
    "routine": Operation(
        lambda routine, ours, *arguments: routine.of_arrays(*arguments), _routine_bounds,
        lambda f, y, *given: given[len(given) // 2], Routine.at_ties, 12),

    "exp": _smooth("exp", lambda f, y, a: y, 15),
    "expm1": _smooth("expm1", lambda f, y, a: f("exp", a), 20),
    "sin": _smooth(
        "sin", lambda f, y, a: f("cos", a), 20, iv.wave(np.sin, math.pi / 2), np.positive),
    "cos": _smooth("cos", lambda f, y, a: -f("sin", a), 20, iv.wave(np.cos, 0.0), np.positive),
    "arctan": _smooth("arctan", lambda f, y, a: 1 / (1 + a * a), 30),
    "sinh": _smooth("sinh", lambda f, y, a: f("cosh", a), 30),
    "cosh": _smooth("cosh", lambda f, y, a: f("sinh", a), 25, iv.even(np.cosh)),
    "tanh": _smooth("tanh", lambda f, y, a: 1 - y * y, 25),
    "arcsinh": _smooth("arcsinh", lambda f, y, a: 1 / f("sqrt", 1 + a * a), 40),
    "erf": _smooth("erf", lambda f, y, a: _bell(f, a), 40),
    "erfc": _smooth("erfc", lambda f, y, a: -_bell(f, a), 40),
    "ndtr": _smooth("ndtr", lambda f, y, a: _density(f, a), 40),

    "sqrt": _partial("sqrt", lambda f, y, a: 0.5 / y, 8, _POSITIVE, Flaw.ROOT),
    "log": _partial("log", lambda f, y, a: 1 / a, 20, _POSITIVE, Flaw.POLE),
    "log1p": _partial("log1p", lambda f, y, a: 1 / (1 + a), 25, Interval(-1, math.inf), Flaw.POLE),
    "arcsin": _partial("arcsin", lambda f, y, a: 1 / f("sqrt", 1 - a * a), 40, _UNIT, Flaw.ROOT),
    "arccos": _partial("arccos", lambda f, y, a: -1 / f("sqrt", 1 - a * a), 40, _UNIT, Flaw.ROOT),
    "arctanh": _partial("arctanh", lambda f, y, a: 1 / (1 - a * a), 35, _UNIT, Flaw.POLE),
    "arccosh": _partial(
        "arccosh", lambda f, y, a: 1 / f("sqrt", a * a - 1), 40, Interval(1, math.inf), Flaw.ROOT),
    "ndtri": _partial("ndtri", lambda f, y, a: 1 / _density(f, y), 60, Interval(0, 1), Flaw.POLE),
    "tan": Operation(
        np.tan, iv.tan, lambda f, y, a, da: (1 + y * y) * da, transcendental.tan, 30,
        Edge(Flaw.POLE, iv.branch_of_tan), phase=np.positive),
    "gamma": Operation(
        _gamma, iv.gamma, lambda f, y, a, da: y * digamma(f, a) * da,
        transcendental.gamma, 150, Edge(Flaw.POLE, iv.branch_of_gamma)),
    "gammaln": Operation(
        partial(_special, "gammaln"), iv.log_gamma, lambda f, y, a, da: digamma(f, a) * da,
        transcendental.gammaln, 130, Edge(Flaw.POLE, iv.branch_of_gamma)),
    "power": Operation(
        np.power, iv.power, _power_tangent, transcendental.power, 60,
        Edge(Flaw.POLE, lambda a, b: _sign_of(a)), _POSITIVE),
    "arctan2": Operation(
        np.arctan2, iv.arctan2, lambda f, y, a, b, da, db: (b * da - a * db) / (a * a + b * b),
        transcendental.arctan2, 45, Edge(Flaw.JUMP, iv.side_of_cut)),
}
# fmt: on
