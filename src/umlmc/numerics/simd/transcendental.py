"""The elementary functions on a `Vector`, under NumPy's and SciPy's names.

Each is within a few ulps over its whole range, and treats NaN, infinity, subnormal numbers and the
sign of zero as NumPy does. A lane's value does not depend on its neighbours. The only branches are
for rare arguments, and only the rarest of those call the C library, as the gamma function does.
"""

from umlmc.numerics.simd.circular import arccos, arcsin, arctan, arctan2, cos, sin, sincos, tan
from umlmc.numerics.simd.division import floor_divide, remainder, rint_product
from umlmc.numerics.simd.exponential import (
    arccosh,
    arcsinh,
    arctanh,
    cbrt,
    cosh,
    exp,
    expm1,
    gamma,
    gammaln,
    hypot,
    log,
    log1p,
    power,
    sinh,
    tanh,
)
from umlmc.numerics.simd.gaussian import erf, erfc, ndtr, ndtri

__all__ = [
    "arccos",
    "arccosh",
    "arcsin",
    "arcsinh",
    "arctan",
    "arctan2",
    "arctanh",
    "cbrt",
    "cos",
    "cosh",
    "erf",
    "erfc",
    "exp",
    "expm1",
    "floor_divide",
    "gamma",
    "gammaln",
    "hypot",
    "log",
    "log1p",
    "ndtr",
    "ndtri",
    "power",
    "remainder",
    "rint_product",
    "sin",
    "sincos",
    "sinh",
    "tan",
    "tanh",
]
