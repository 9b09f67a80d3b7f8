"""The common distributions of scipy.stats: their cdf, sf, pdf, logpdf, ppf and isf."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from umlmc.compiler.record import lookups
from umlmc.compiler.record.arrays import each
from umlmc.compiler.record.scalars import ELEMENTWISE, NoRuleError
from umlmc.compiler.record.scores import beta_score, gamma_score, student_score
from umlmc.compiler.symbols import Symbol, apply, is_same, is_zero, power

_TINY = 1e-300  # the least that a symbol under a logarithm is held at, so that slopes stay finite
_NEGLIGIBLE = 1e-30  # a step at the end of a support that need not count as a jump
_STEEP = 1e290  # the slope that closes such a step
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)
exp, expm1, log, log1p, ndtr, ndtri = (
    partial(apply, name) for name in ("exp", "expm1", "log", "log1p", "ndtr", "ndtri")
)


class _Law(NamedTuple):
    """In standard form. Each function takes a point of the support, and then the shapes."""

    logpdf: Callable[..., Any]
    cdf: Callable[..., Any]
    sf: Callable[..., Any]
    ppf: Callable[..., Any] | None = None
    isf: Callable[..., Any] | None = None
    support: Callable[..., tuple[Any, Any]] = lambda *shapes: (-math.inf, math.inf)


class _End(float):
    """An end of the support itself, which is not held off by _TINY."""


def _positive(*shapes: Any) -> tuple[float, float]:
    return 0.0, math.inf


def _symmetric(logpdf: Any, cdf: Any, ppf: Any = None) -> _Law:
    isf = ppf and (lambda q: -ppf(q))
    return _Law(logpdf, cdf, lambda x, *shapes: cdf(-x, *shapes), ppf, isf)


def _by_hazard(logpdf: Any, hazard: Any, inverse: Any, support: Any = _positive) -> _Law:
    """Whose sf is exp(−hazard)."""
    return _Law(
        logpdf,
        lambda x, *shapes: -expm1(-hazard(x, *shapes)),
        lambda x, *shapes: exp(-hazard(x, *shapes)),
        lambda q, *shapes: inverse(-log1p(-q), *shapes),
        lambda q, *shapes: inverse(-log(q), *shapes),
        support,
    )


def _by_score(logpdf: Any, score: Any, inverse: Any = None, support: Any = _positive) -> _Law:
    """Whose cdf is Φ(score)."""
    return _Law(
        logpdf,
        lambda x, *shapes: ndtr(score(x, *shapes)),
        lambda x, *shapes: ndtr(-score(x, *shapes)),
        inverse and (lambda q, *shapes: inverse(ndtri(q), *shapes)),
        inverse and (lambda q, *shapes: inverse(-ndtri(q), *shapes)),
        support,
    )


def _normal(x: Any) -> Any:
    return -0.5 * x * x - _LOG_ROOT_TAU


def _log_of_power(x: Any, exponent: Any) -> Any:
    """With its limit at the number 0."""
    if not is_zero(x):
        return exponent * log(x)
    falling = apply("select", apply("less", exponent, 0), math.inf, 0.0)
    return apply("select", apply("less", 0, exponent), -math.inf, falling)


def _power(x: Any, exponent: Any) -> Any:
    """For a positive exponent."""
    return 0.0 if is_zero(x) else exp(exponent * log(x))


def _lognormal(x: Any, s: Any) -> Any:
    return -math.inf if is_zero(x) else _normal(log(x) / s) - log(x) - log(s)


def _gamma(x: Any, a: float) -> Any:
    return _log_of_power(x, a - 1) - x - math.lgamma(a)


def _beta(x: Any, a: float, b: float) -> Any:
    constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    rest = 1 - x if isinstance(x, _End) else apply("larger", 1 - x, _TINY)
    return _log_of_power(x, a - 1) + _log_of_power(rest, b - 1) + constant


def _student(x: Any, df: float) -> Any:
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
    return constant - (df + 1) / 2 * log1p(x * x / df)


def _laplace_cdf(x: Any) -> Any:
    tail = 0.5 * exp(-abs(x))
    return apply("select", apply("less", x, 0), tail, 1 - tail)


def _laplace_ppf(q: Any) -> Any:
    return apply("sign", 0.5 - q) * log(2 * apply("smaller", q, 1 - q))


def _cauchy_ppf(q: Any) -> Any:
    return apply(
        "divide", apply("sign", q - 0.5), apply("tan", math.pi * apply("smaller", q, 1 - q))
    )


def _mass(a: Any, b: Any) -> Any:
    """Of a standard normal between a and b, from whichever tail keeps its digits."""
    return apply("select", apply("less", 0, a), ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))


# fmt: off
_LAWS = {
    "norm": _symmetric(_normal, ndtr, ndtri),
    "logistic": _symmetric(
        lambda x: -abs(x) - 2 * log1p(exp(-abs(x))), ELEMENTWISE["expit"], ELEMENTWISE["logit"]),
    "laplace": _symmetric(lambda x: -abs(x) - math.log(2), _laplace_cdf, _laplace_ppf),
    "cauchy": _symmetric(
        lambda x: -log1p(x * x) - math.log(math.pi), lambda x: apply("arctan2", 1, -x) / math.pi,
        _cauchy_ppf),
    "t": _symmetric(_student, lambda x, df: ndtr(student_score(x, df))),
    "gumbel_r": _Law(
        lambda x: -x - exp(-x), lambda x: exp(-exp(-x)), lambda x: -expm1(-exp(-x)),
        lambda q: -log(-log(q)), lambda q: -log(-log1p(-q))),
    "uniform": _Law(
        lambda x: 0.0, lambda x: x, lambda x: 1 - x, lambda q: q, lambda q: 1 - q,
        lambda: (0.0, 1.0)),
    "truncnorm": _Law(
        lambda x, a, b: _normal(x) - log(_mass(a, b)), lambda x, a, b: _mass(a, x) / _mass(a, b),
        lambda x, a, b: (ndtr(-x) - ndtr(-b) if b > 0 else ndtr(b) - ndtr(x)) / _mass(a, b),
        support=lambda a, b: (a, b)),
    "halfnorm": _Law(
        lambda x: _normal(x) + math.log(2), lambda x: apply("erf", x / math.sqrt(2)),
        lambda x: 2 * ndtr(-x), lambda q: ndtri((1 + q) / 2), lambda q: -ndtri(q / 2), _positive),
    "expon": _by_hazard(lambda x: -x, lambda x: x, lambda h: h),
    "rayleigh": _by_hazard(
        lambda x: log(x) - 0.5 * x * x, lambda x: 0.5 * x * x, lambda h: apply("sqrt", 2 * h)),
    "weibull_min": _by_hazard(
        lambda x, c: log(c) + _log_of_power(x, c - 1) - _power(x, c), _power,
        lambda h, c: power(h, 1 / c)),
    "pareto": _by_hazard(
        lambda x, b: log(b) - (b + 1) * log(x), lambda x, b: b * log(x), lambda h, b: exp(h / b),
        lambda b: (1.0, math.inf)),
    "lognorm": _by_score(
        _lognormal, lambda x, s: log(x) / s, lambda z, s: exp(s * z)),
    "gamma": _by_score(_gamma, gamma_score),
    "erlang": _by_score(_gamma, gamma_score),
    "chi2": _by_score(
        lambda x, df: _gamma(x / 2, df / 2) - math.log(2),
        lambda x, df: gamma_score(x / 2, df / 2)),
    "beta": _by_score(_beta, beta_score, support=lambda a, b: (0.0, 1.0)),
}
# fmt: on
_FIXED_SHAPES = ("t", "gamma", "erlang", "chi2", "beta", "truncnorm")  # which may not be symbols


def _checked(value: Any) -> Any:
    """NaN unless it is positive."""
    return value + lookups.zero_within(value, _TINY, 1 / _TINY)


def _is_near(a: Any, b: Any) -> bool:
    return is_same(a, b) or (not isinstance(a - b, Symbol) and abs(a - b) <= _NEGLIGIBLE)


def _in_support(law: _Law, method: str, x: Any, shapes: tuple[Any, ...]) -> Any:
    """Where a function meets its value outside the support, it only has a kink."""
    inside = law.logpdf if method == "pdf" else getattr(law, method)

    def function(point: Any) -> Any:
        return exp(inside(point, *shapes)) if method == "pdf" else inside(point, *shapes)

    low, high = law.support(*shapes)
    least = _TINY if low == 0 else low
    held = x if low == -math.inf else apply("larger", x, least)
    result = function(held if high == math.inf else apply("smaller", held, high))
    outside = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "pdf": (0.0, 0.0), "logpdf": (-math.inf,) * 2}
    for end, beyond in zip((low, high), outside[method], strict=True):
        if math.isinf(end):
            continue
        depth = x - low if end == low else high - x
        # What `result` is from the end outwards, and what it should be on the end.
        there = function(least if end == low else high)
        on_end = function(_End(end)) if "pdf" in method else beyond
        if _is_near(there, on_end) and _is_near(there, beyond):
            if beyond == 0 and there != 0:
                result = apply("smaller", result, _STEEP * apply("larger", depth, 0.0))
            continue
        if not _is_near(there, on_end):
            result = apply("select", apply("less_equal", depth, 0.0), on_end, result)
        result = apply("select", apply("less", depth, 0.0), beyond, result)
    return result


def _one(name: str, method: str, x: Any, loc: Any, scale: Any, *shapes: Any) -> Any:
    law, scale = _LAWS[name], _checked(scale)
    if name not in _FIXED_SHAPES:
        shapes = tuple(map(_checked, shapes))
    elif any(isinstance(shape, Symbol) for shape in shapes):
        raise NoRuleError(f"scipy.stats.{name} with a shape that varies")
    if method in ("ppf", "isf"):
        return loc + scale * getattr(law, method)(x + lookups.zero_within(x, 0.0, 1.0), *shapes)
    result = _in_support(law, method, (x - loc) / scale, shapes)
    if method == "logpdf":
        return result - log(scale)
    return result / scale if method == "pdf" else result


def _of_family(method: str, family: Any, x: Any, *arguments: Any, **keywords: Any) -> Any:
    name = family.name
    is_scipys = type(family).__name__ == f"{name}_gen"
    if not (is_scipys and name in _LAWS and getattr(_LAWS[name], method, True)):
        raise NoRuleError(f"scipy.stats.{name}.{method}")
    shapes, loc, scale = family._parse_args(*arguments, **keywords)
    return each(partial(_one, name, method), x, loc, scale, *shapes)


def _of_frozen(method: str, frozen: Any, x: Any) -> Any:
    return _of_family(method, frozen.dist, x, *frozen.args, **frozen.kwds)


def _of_normal(method: str, normal: Any, x: Any) -> Any:
    return each(partial(_one, "norm", method), x, normal.mu, normal.sigma)


class _Frozen:
    """A distribution whose arguments hold symbols."""

    def __init__(self, dist: Any, *args: Any, **kwds: Any) -> None:
        self.dist, self.args, self.kwds = dist, args, kwds

    def __getattr__(self, method: str) -> Any:
        if method not in _METHODS:
            raise NoRuleError(f"scipy.stats.{self.dist.name}.{method}")
        return partial(_of_frozen, method, self)


# With their names in SciPy's newer classes.
_METHODS = {"cdf": "cdf", "sf": "ccdf", "pdf": "pdf", "logpdf": "logpdf"}
_METHODS |= {"ppf": "icdf", "isf": "iccdf"}
# By the name of a base class and its method.
RULES: dict[str, Callable[..., Any]] = {
    "rv_continuous.__call__": _Frozen,
    **{f"rv_continuous.{name}": partial(_of_family, name) for name in _METHODS},
    **{f"rv_frozen.{name}": partial(_of_frozen, name) for name in _METHODS},
    **{f"Normal.{newer}": partial(_of_normal, name) for name, newer in _METHODS.items()},
}
