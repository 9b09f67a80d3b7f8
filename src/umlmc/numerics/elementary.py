"""log, exp, √ and Φ without branches or library calls, so that loops over them vectorise.

log and exp are Taylor series on a reduced range, cut where the next term is below rounding error.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from umlmc.numerics.jit import AVX512, Floats, inlined, kernel

_ATANH = tuple(2 / k for k in range(19, 0, -2))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LN2 = math.log(2)
# ln 2 in two parts, the first short enough for its multiples to be exact.
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ONE = np.uint64(0x3FF << 52)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_INVERSE_ROOT = np.uint64(0x5FE6EB50C7B537A9)  # less half the bits of x, within 3.5% of 1/√x
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)


def _tail_polynomial() -> tuple[float, ...]:
    """(x + 4)·exp(x²/2)·Φ(−x) in powers of u = (x − 4)/(x + 4), for 0 ≤ x ≤ 37, to 14 digits."""

    def scaled(u: float) -> float:
        x = 4 * (1 + u) / (1 - u)
        return (x + 4) * math.exp(0.5 * x * x) * 0.5 * math.erfc(x / math.sqrt(2))

    series = np.polynomial.Chebyshev.interpolate(np.vectorize(scaled), 20, (-1, 33 / 41))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_NORMAL_TAIL = _tail_polynomial()


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic  # type: ignore[untyped-decorator]
def as_float(context: Any, bits: Any) -> Any:
    return types.float64(types.uint64), _bitcast


@intrinsic  # type: ignore[untyped-decorator]
def as_bits(context: Any, value: Any) -> Any:
    return types.uint64(types.float64), _bitcast


@intrinsic  # type: ignore[untyped-decorator]
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """Highest power first. Odd and even powers go in two Horner chains, which run side by side."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        x, terms = values[0], [builder.extract_value(values[1], k) for k in range(size)]
        square, chains = builder.fmul(x, x), terms[:2]
        for k in range(2, size):
            chains[k % 2] = builder.fadd(builder.fmul(chains[k % 2], square), terms[k])
        even, odd = chains if size % 2 else chains[::-1]
        return builder.fadd(even, builder.fmul(odd, x))

    size = len(coefficients)
    return types.float64(types.float64, types.UniTuple(types.float64, size)), generate


@inlined
def uniform(bits: np.uint64) -> float:
    """The top 52 bits as the midpoint of one of 2⁵² cells of (0, 1)."""
    value: float = as_float(bits >> np.uint64(12) | _ONE) - (1 - 2.0**-53)
    return value


@inlined
def log(x: float) -> float:
    """For positive, finite, normal x = m·2^e, with m in [√½, √2)."""
    shifted = as_bits(x) + (_ONE - _ROOT_HALF)
    m: float = as_float((shifted & _MANTISSA) + _ROOT_HALF)
    # AVX2 cannot convert 64-bit integers, so the exponent is read off as a mantissa.
    e: float = as_float(shifted >> np.uint64(52) | _TWO_TO_52) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    series: float = polynomial(s * s, _ATANH)
    return e * _LN2 + s * series


@inlined
def any_log(x: float) -> float:
    """For any x, as NumPy's."""
    tiny = x < 2.0**-1000
    value = log(x * 2.0**64 if tiny else x) - (64 * _LN2 if tiny else 0.0)
    unusual = -math.inf if x == 0 else math.nan if x < 0 else x
    return value if (x > 0) & (x < math.inf) else unusual


@inlined
def exp(x: float) -> float:
    """Zero below −708 and infinity above 709. NaN stays NaN."""
    rounded = x * (1 / _LN2) + (2.0**52 + 1023)
    k = rounded - (2.0**52 + 1023)
    power: float = as_float(as_bits(rounded) << np.uint64(52))
    value: float = polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, _EXP) * power
    return 0.0 if x < -708 else math.inf if x > 709 else value


@inlined
def normal_cdf(x: float) -> float:
    """Φ(x), with 13 good digits in the lower tail too. It is zero below −37."""
    size = 38.0 if abs(x) > 37 else abs(x)
    inverse = 1 / (size + 4)
    series: float = polynomial((size - 4) * inverse, _NORMAL_TAIL)
    tail = exp(-0.5 * size * size) * series * inverse
    return 1 - tail if x > 0 else tail


@inlined
def square_root(x: float) -> float:
    """For finite x ≥ 0. Goldschmidt's iteration beats the divider only on the widest vectors."""
    if not AVX512:
        return math.sqrt(x)
    guess: float = as_float(_INVERSE_ROOT - (as_bits(x) >> np.uint64(1)))
    root, half_inverse = x * guess, 0.5 * guess
    for _ in range(4):
        error = 0.5 - root * half_inverse
        root, half_inverse = root + root * error, half_inverse + half_inverse * error
    return root


@kernel
def _distribution(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = normal_cdf(values[i])


def distribution(z: Floats) -> Floats:
    """Φ of an array. SciPy's would take longer to import than most runs take."""
    uniforms = z.copy()
    _distribution(uniforms.ravel())
    return uniforms
