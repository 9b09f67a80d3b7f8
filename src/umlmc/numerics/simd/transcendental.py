"""The elementary functions on a `Vector`."""

from umlmc.numerics.simd.vectors import Vector


def exp(x: Vector) -> Vector:
    return x.library("exp")


def expm1(x: Vector) -> Vector:
    return x.library("expm1")


def log(x: Vector) -> Vector:
    return x.library("log")


def log1p(x: Vector) -> Vector:
    return x.library("log1p")


def sin(x: Vector) -> Vector:
    return x.library("sin")


def cos(x: Vector) -> Vector:
    return x.library("cos")


def tan(x: Vector) -> Vector:
    return x.library("tan")


def arcsin(x: Vector) -> Vector:
    return x.library("asin")


def arccos(x: Vector) -> Vector:
    return x.library("acos")


def arctan(x: Vector) -> Vector:
    return x.library("atan")


def sinh(x: Vector) -> Vector:
    return x.library("sinh")


def cosh(x: Vector) -> Vector:
    return x.library("cosh")


def tanh(x: Vector) -> Vector:
    return x.library("tanh")


def arcsinh(x: Vector) -> Vector:
    return x.library("asinh")


def arccosh(x: Vector) -> Vector:
    return x.library("acosh")


def arctanh(x: Vector) -> Vector:
    return x.library("atanh")


def erf(x: Vector) -> Vector:
    return x.library("erf")


def erfc(x: Vector) -> Vector:
    return x.library("erfc")


def ndtr(x: Vector) -> Vector:
    return 0.5 * erfc(x * -(0.5**0.5))


def power(x: Vector, y: Vector) -> Vector:
    return x.library("pow", y)


def arctan2(y: Vector, x: Vector) -> Vector:
    return y.library("atan2", x)


def remainder(x: Vector, y: Vector) -> Vector:
    """Python's x % y."""
    rest = x.library("fmod", y)
    return (((rest < 0.0) & (y > 0.0)) | ((rest > 0.0) & (y < 0.0))).where(rest + y, rest)


def floor_divide(x: Vector, y: Vector) -> Vector:
    """Python's x // y."""
    return ((x - remainder(x, y)) / y).intrinsic("rint")
