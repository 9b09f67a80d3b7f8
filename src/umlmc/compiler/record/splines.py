"""SciPy's splines and interpolators, as piecewise polynomials with their own rules at the ends.

Each rule takes what the method or function takes. It is reached only through an object of
scipy.interpolate, which the user has therefore imported.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from umlmc.compiler.record import lookups
from umlmc.compiler.record.arrays import boxed, concrete, plain
from umlmc.compiler.record.lookups import Piecewise
from umlmc.compiler.record.scalars import NoRuleError
from umlmc.compiler.symbols import Value, apply
from umlmc.numerics.jit import Floats

# Of an end's size. A step's last time may pass the horizon by rounding, and is still in the table.
_MARGIN = 2.0**-44
_ROUNDING = 1e-13  # by which a fill may differ from the value at an end, and still continue it
_DEGREES = {"slinear": 1, "cubic": 3, "quintic": 5}


_Ends = Callable[[Piecewise, Sequence[Value]], Any]


def _held(pieces: Piecewise, point: Sequence[Value]) -> Any:
    pairs = zip(point, pieces.knots, strict=True)
    return pieces.at([lookups.clamped(x, knots[0], knots[-1]) for x, knots in pairs])


def _periodic(pieces: Piecewise, point: Sequence[Value]) -> Any:
    pairs = zip(point, pieces.knots, strict=True)
    return pieces.at([float(k[0]) + apply("remainder", x - k[0], k[-1] - k[0]) for x, k in pairs])


def _margin(knots: Floats) -> float:
    return float(_MARGIN * max(abs(knots[0]), abs(knots[-1])))


def _undefined(pieces: Piecewise, point: Sequence[Value]) -> Any:
    """Where SciPy raises an error, or gives NaN."""
    pairs = zip(point, pieces.knots, strict=True)
    total = sum(lookups.zero_within(x, k[0] - _margin(k), k[-1] + _margin(k)) for x, k in pairs)
    return plain(boxed(pieces.at(point)) + total)


def _filled(below: Any, above: Any, pieces: Piecewise, point: Sequence[Value]) -> Any:
    if np.isnan(below).all() and np.isnan(above).all():
        return _undefined(pieces, point)
    found = _held(pieces, point)
    for x, knots in zip(point, pieces.knots, strict=True):
        for fill, end in ((below, 0), (above, -1)):
            if len(point) == 1:
                last = pieces.at([float(knots[end])]).astype(float)
                if np.allclose(fill, last, rtol=_ROUNDING, atol=0):
                    continue
            is_beyond = apply("less", knots[-1], x) if end else apply("less", x, knots[0])
            found = np.frompyfunc(partial(apply, "select", is_beyond), 2, 1)(fill, found)
    return found


def _by_extrapolate(own: Any, given: Any) -> _Ends:
    choice = own if given is None else given
    if choice == "periodic":
        return _periodic
    return Piecewise.at if choice else _undefined


def _over(pieces: Piecewise, ends: _Ends, *coordinates: Any, axis: int = 0) -> Any:
    """At each point. The points' axes go in at `axis` among those of one result."""
    if np.iscomplexobj(pieces.coefficients):
        raise NoRuleError("a spline with complex values")
    arrays = np.broadcast_arrays(*map(plain, coordinates))
    found = [plain(ends(pieces, point)) for point in zip(*(a.flat for a in arrays), strict=True)]
    result, rank = np.stack(found).reshape(arrays[0].shape + found[0].shape), arrays[0].ndim
    return boxed(np.moveaxis(result, range(rank), range(axis, axis + rank)))[()]


def _taylor(spline: Any, starts: Any, degree: int) -> Floats:
    """The coefficients of pieces, from SciPy's own derivatives where they start."""
    return np.array([spline(starts, m, True) / math.factorial(m) for m in range(degree + 1)])


def _from_basis(knots: Sequence[Floats], weights: Any, degrees: Sequence[int]) -> Piecewise:
    """Of a tensor product of B-splines. One of degree 0 may have a new value on its last knot."""
    from scipy.interpolate import BSpline

    breaks, terms, closed = [], np.asarray(weights), []
    for axis, (t, degree) in enumerate(zip(knots, degrees, strict=True)):
        inner = t[degree : len(t) - degree]
        starts = np.unique(inner)
        powers = _taylor(BSpline(t, np.moveaxis(terms, 2 * axis, 0), degree), starts, degree)
        terms = np.moveaxis(powers, (0, 1), (2 * axis, 2 * axis + 1))
        breaks.append(np.append(starts, starts[-1]))
        if inner[-2] < inner[-1]:
            closed.append(axis)
    return Piecewise(breaks, terms, closed)


def _stairs(grid: Sequence[Floats], values: Floats, kind: str) -> Piecewise:
    """Each value holds up to a riser. A point on that takes the next one."""
    breaks = []
    for axis, knots in enumerate(grid):
        middles = knots[:-1] / 2 + knots[1:] / 2
        risers = {
            "previous": knots[1:],
            "next": np.nextafter(knots[:-1], np.inf),
            "nearest": np.nextafter(middles, np.inf),
            "nearest-up": middles,
        }[kind]
        breaks.append(np.concatenate([knots[:1], risers, knots[-1:]]))
        values = np.expand_dims(values, 2 * axis)
    return Piecewise(breaks, values)


def _ppoly(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    if spline.x[-1] < spline.x[0]:
        raise NoRuleError("a PPoly whose breakpoints fall")
    # A piece with no width counts only at an end, from which it is extrapolated.
    kept = np.union1d(np.flatnonzero(np.diff(spline.x)), [0, len(spline.x) - 2])
    knots, terms = np.append(spline.x[kept], spline.x[-1]), spline.c[::-1, kept]
    pieces = Piecewise([knots], terms)
    if knots[-2] < knots[-1]:
        terms = np.concatenate([terms, _taylor(spline, knots[-1], len(terms) - 1)[:, None]], axis=1)
        pieces = Piecewise([np.append(knots, knots[-1])], terms, closed=[0])
    ends = _by_extrapolate(spline.extrapolate, extrapolate)
    return _over(pieces.derivative(nu), ends, x, axis=spline.axis)


def _bpoly(spline: Any, *arguments: Any, **keywords: Any) -> Any:
    from scipy.interpolate import PPoly

    return _ppoly(PPoly.from_bernstein_basis(spline), *arguments, **keywords)


def _bspline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    pieces = _from_basis([spline.t], spline.c, [spline.k]).derivative(nu)
    return _over(pieces, _by_extrapolate(spline.extrapolate, extrapolate), x, axis=spline.axis)


def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    if hasattr(tck, "tck"):
        return _bspline(tck, x, der, True)
    knots, weights, degree = concrete(tuple(tck))
    if np.ndim(weights) > 1:  # a curve
        return [_splev(x, (knots, each, degree), der, ext) for each in weights]
    names = ("extrapolate", "zeros", "raise", "const")
    # FITPACK holds a value at the ends, but not a derivative.
    rules = Piecewise.at, partial(_filled, 0.0, 0.0), _undefined, Piecewise.at if der else _held
    pieces = _from_basis([np.asarray(knots)], weights, [degree]).derivative(der)
    return _over(pieces, rules[names.index(ext) if ext in names else ext], x)


def _univariate(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return _splev(x, spline._eval_args, nu, spline.ext if ext is None else ext)


def _interp1d(curve: Any, x: Any) -> Any:
    knots, values = curve.x.astype(float), np.moveaxis(curve.y, curve.axis, 0)
    if curve._kind == "linear":
        # SciPy hands the plain case to np.interp, which takes the other side of a jump.
        is_plain = curve._call.__name__ == "_call_linear_np"
        pieces = Piecewise.lines([knots], values, "right" if is_plain else "left")
    elif curve._kind == "spline":
        spline = curve._spline
        pieces = _from_basis([spline.t], spline.c.reshape(-1, *values.shape[1:]), [spline.k])
    else:
        pieces = _stairs([knots], values, curve._kind)
    ends: _Ends = Piecewise.at if curve._extrapolate else _undefined
    if not (curve._extrapolate or curve.bounds_error):
        below = np.resize(curve._fill_value_below, values.shape[1:])
        ends = partial(_filled, below, np.resize(curve._fill_value_above, values.shape[1:]))
    return _over(pieces, ends, x, axis=curve.axis % curve.y.ndim)


def _surface(tck: Any, x: Any, y: Any, orders: Sequence[int], grid: bool) -> Any:
    *knots, weights, kx, ky = tck
    weights = np.reshape(weights, (len(knots[0]) - kx - 1, len(knots[1]) - ky - 1))
    pieces = _from_basis(knots, weights, (kx, ky)).derivative(orders)
    if grid:
        x, y = plain(x).reshape(-1, 1), plain(y).reshape(1, -1)
    return _over(pieces, _held, x, y)


def _bivariate(spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    return _surface((*spline.tck[:3], *spline.degrees), x, y, (dx, dy), grid)


def _bivariate_ev(spline: Any, xi: Any, yi: Any, dx: int = 0, dy: int = 0) -> Any:
    return _bivariate(spline, xi, yi, dx, dy, False)


def _bisplev(x: Any, y: Any, tck: Any, dx: int = 0, dy: int = 0) -> Any:
    found = _surface(concrete(tuple(tck)), x, y, (dx, dy), True)
    if len(found) > 1:
        return found
    return found[0] if found.size > 1 else found[0, 0]


def _coordinates(xi: Any, axes: int) -> Sequence[Any]:
    """A tuple has one entry for each axis. Anything else has them last."""
    if isinstance(xi, tuple) and len(xi) > 1:
        return xi
    points = plain(xi[0] if isinstance(xi, tuple) else xi)
    return list(np.moveaxis(points.reshape(-1, axes) if points.ndim == 1 else points, -1, 0))


def _regular_grid(table: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    method, grid, values = method or table.method, table.grid, np.asarray(table.values, dtype=float)
    if method == "linear":
        pieces = Piecewise.lines(grid, values)
    elif method == "nearest":
        pieces = _stairs(grid, values, method)
    elif method in _DEGREES:
        spline = table._spline if method == table.method else table._construct_spline(method)
        pieces = _from_basis(spline.t, spline.c, spline.k).derivative(0 if nu is None else nu)
    else:
        raise NoRuleError(f"scipy.interpolate.RegularGridInterpolator with the method {method}")
    ends: _Ends = _undefined if table.bounds_error else Piecewise.at
    if not table.bounds_error and table.fill_value is not None:
        ends = partial(_filled, table.fill_value, table.fill_value)
    return _over(pieces, ends, *_coordinates(xi, len(grid)))


def _interpn(points: Any, values: Any, xi: Any, *others: Any, **keywords: Any) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    table = RegularGridInterpolator(concrete(points), concrete(values), *others, **keywords)
    if isinstance(xi, tuple):
        xi = np.stack(np.broadcast_arrays(*map(plain, xi)), -1)
    return _regular_grid(table, xi)


def _nd_bspline(spline: Any, xi: Any, *, nu: Any = None, extrapolate: Any = None) -> Any:
    pieces = _from_basis(spline.t, spline.c, spline.k).derivative(0 if nu is None else nu)
    ends = _by_extrapolate(spline.extrapolate, extrapolate)
    return _over(pieces, ends, *np.moveaxis(plain(xi), -1, 0))


# By the name of a function, or of a base class and its method.
RULES: dict[str, Callable[..., Any]] = {
    "PPoly.__call__": _ppoly,
    "BPoly.__call__": _bpoly,
    "BSpline.__call__": _bspline,
    "UnivariateSpline.__call__": _univariate,
    "interp1d.__call__": _interp1d,
    "BivariateSpline.__call__": _bivariate,
    "BivariateSpline.ev": _bivariate_ev,
    "RegularGridInterpolator.__call__": _regular_grid,
    "NdBSpline.__call__": _nd_bspline,
    "splev": _splev,
    "bisplev": _bisplev,
    "interpn": _interpn,
}
