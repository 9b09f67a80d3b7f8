"""Normal variates from uniforms, by inversion, a vector at a time."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from umlmc.numerics.elementary import as_bits, as_float, log, polynomial
from umlmc.numerics.jit import Floats, Words, inlined, kernel
from umlmc.numerics.simd import vectors
from umlmc.numerics.simd.vectors import WIDTH

# Wichura's rational approximations (Algorithm AS 241, Applied Statistics 37, 1988), as numerators
# and denominators, for the centre, the tails, and the far tails beyond exp(−25).
# fmt: off
_CENTRE = (
    2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
    4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
    1.3314166789178437745e2, 3.3871328727963666080e0,
), (
    5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
    2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
    4.2313330701600911252e1, 1.0,
)
_TAIL = (
    7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
    1.27045825245236838258e0, 3.64784832476320460504e0, 5.76949722146069140550e0,
    4.63033784615654529590e0, 1.42343711074968357734e0,
), (
    1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
    1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940e0,
    2.05319162663775882187e0, 1.0,
)
_FAR_TAIL = (
    2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
    2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580e0,
    5.46378491116411436990e0, 6.65790464350110377720e0,
), (
    2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
    7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
    5.99832206555887937690e-1, 1.0,
)
# fmt: on


@inlined
def normal_quantile(u: float) -> float:
    """For u in (0, 1). Every branch is computed, and one is kept."""
    q = u - 0.5
    centre = 0.180625 - q * q
    r = math.sqrt(-log(min(u, 1 - u)))
    top, bottom = polynomial(r - 1.6, _TAIL[0]), polynomial(r - 1.6, _TAIL[1])
    if r > 5:
        top, bottom = polynomial(r - 5, _FAR_TAIL[0]), polynomial(r - 5, _FAR_TAIL[1])
    top = math.copysign(top, q)
    if centre >= 0:
        top, bottom = q * polynomial(centre, _CENTRE[0]), polynomial(centre, _CENTRE[1])
    quantile: float = top / bottom
    return quantile


# Φ⁻¹(u)/(u − ½) is smooth in y = u(1 − u). Each octave of y is cut into pieces, which its leading
# bits number, and a quintic on each is right to rounding. Half of all draws use only 32 pieces.
_PIECE_BITS, _TERMS = 6, 6
_WITHIN_PIECE = 52 - _PIECE_BITS
_LEAST = 2.0**-16  # one draw in 33,000 has a smaller y
_BLOCK = 128
_FIRST_PIECE = int(np.float64(_LEAST).view(np.int64)) >> _WITHIN_PIECE


@cache
def _table() -> Floats:
    """For each piece, the coefficients of the powers of y less its start, lowest first."""
    last = int(np.float64(0.25).view(np.int64)) >> _WITHIN_PIECE
    edges = (np.arange(_FIRST_PIECE, last + 1, dtype=np.int64) << _WITHIN_PIECE).view(np.float64)
    nodes = 0.5 + 0.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    widths = np.diff(edges)[:, None]
    y = edges[:-1, None] + widths * nodes
    u = y / (0.5 + np.sqrt(0.25 - y))
    quantiles = np.fromiter(map(NormalDist().inv_cdf, u.ravel().tolist()), float)
    ratios = quantiles.reshape(u.shape) / (u - 0.5)
    # Fitting only the departures from one value keeps the fit's own rounding out of the table.
    rows = np.linalg.solve(np.vander(nodes, increasing=True), (ratios - ratios[:, :1]).T).T
    rows[:, 0] += ratios[:, 0]
    table = np.zeros((len(edges), _TERMS))
    table[:-1], table[-1, 0] = rows / widths ** np.arange(_TERMS), math.sqrt(2 * math.pi)
    return table


@intrinsic  # type: ignore[untyped-decorator]
def _read_table(context: Any, table: Any, places: Any, values: Any, start: Any) -> Any:
    """Put WIDTH `values`, from `start` on, through the polynomials at their `places`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, places, values = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in range(3)
        )
        places, values = (builder.gep(data, [arguments[3]]) for data in (places, values))
        lanes = (builder.load(builder.gep(places, [vectors.WORD(k)])) for k in range(WIDTH))
        rows = [builder.gep(table, [place]) for place in lanes]
        *terms, total = vectors.columns(builder, rows, _TERMS)
        x = vectors.Vector(builder, vectors.load(builder, values))
        for term in terms[::-1]:
            total = total * x + term
        vectors.store(builder, total.value, values)
        return context.get_dummy_value()

    return types.void(table, places, values, types.int64), generate


_read_table.source_files = {vectors.__file__}


@kernel
def _invert(table: Floats, uniforms: Floats, places: Words, ratios: Floats, out: Floats) -> None:
    """Short loops overlap better than a long one."""
    within = np.uint64(_WITHIN_PIECE)
    for start in range(0, len(out), _BLOCK):
        source, target, beyond = uniforms[start:], out[start : start + _BLOCK], 0
        for i in range(len(target)):
            y = source[i] * (1 - source[i])
            y = y if y > _LEAST else _LEAST
            beyond += y == _LEAST
            piece = as_bits(y) >> within
            places[i] = (piece - np.uint64(_FIRST_PIECE)) * np.uint64(_TERMS)
            ratios[i] = y - as_float(piece << within)
        for i in range(0, len(target), WIDTH):
            _read_table(table, places, ratios, i)
        for i in range(len(target)):
            target[i] = (source[i] - 0.5) * ratios[i]
        for i in range(len(target) if beyond else 0):
            if places[i] == 0:
                target[i] = normal_quantile(source[i])


def invert_normal(uniforms: Floats) -> Floats:
    """Φ⁻¹ of an array of numbers in (0, 1)."""
    # The last vector may have spare lanes, so the scratch starts with places that are in the table.
    flat, out = np.ascontiguousarray(uniforms, dtype=float).ravel(), np.empty(uniforms.shape)
    _invert(_table(), flat, np.zeros(_BLOCK, np.uint64), np.zeros(_BLOCK), out.ravel())
    return out
