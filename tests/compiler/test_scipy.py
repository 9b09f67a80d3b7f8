"""SciPy's splines and distributions, and NumPy's polynomials, mean what they do in Python."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy
from recording import assert_recorded, translated, unchecked
from scipy import interpolate as si
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from umlmc import SDE
from umlmc.compiler.emit.evaluation import evaluator
from umlmc.compiler.facts.bounds import open_edges, partial_operations
from umlmc.compiler.operations import Flaw

KNOTS = np.array([-1.0, -0.4, 0.0, 0.25, 1.0, 1.5, 2.0])
VALUES = np.array([0.3, -0.2, 0.5, 0.6, 0.1, 0.9, 0.3])
TIMES = np.array([0.0, 0.2, 0.5, 0.6, 0.8, 1.0])
GRID = np.sin(3 * TIMES[:, None] + KNOTS) + TIMES[:, None] * VALUES
PAIRS = np.stack([VALUES, KNOTS**2])
# Inside and outside, on the knots, and midway between them.
PLACES = np.concatenate([KNOTS, KNOTS[1:] / 2 + KNOTS[:-1] / 2, np.linspace(-2.03, 3.1, 24)])
POINTS = np.array([np.resize([*TIMES, -0.1, 0.33, 0.71, 0.9, 1.2], len(PLACES)), PLACES])
SCOPE = {"si": si, "np": np, "x": KNOTS, "y": VALUES, "t": TIMES, "z": GRID, "pairs": PAIRS}
SMOOTH, KINK, JUMP = Flaw.NONE, Flaw.KINK, Flaw.JUMP
RGI = "si.RegularGridInterpolator((t, x), z"
KINDS = {"linear": KINK, "slinear": KINK, "quadratic": SMOOTH, "cubic": SMOOTH}
KINDS |= dict.fromkeys(("nearest", "nearest-up", "previous", "next", "zero"), JUMP)

# How each is made, how it is called, and the worst that it does.
SPLINES = [
    ("si.CubicSpline(x, y)", "f(x)", SMOOTH),
    ("si.CubicSpline(x, y)", "f(x, 1)", SMOOTH),
    ("si.CubicSpline(x, y)", "f(x, nu=2)", KINK),
    ("si.CubicSpline(x, y)", "f.derivative(3)(x)", JUMP),
    ("si.CubicSpline(x, y)", "f(x, 4)", SMOOTH),
    ("si.CubicSpline(x, y)", "f.antiderivative()(x) + f.integrate(0, 1)", SMOOTH),
    ("si.CubicSpline(x, y)", "f(x, extrapolate=False)", SMOOTH),
    ("si.CubicSpline(x, y, bc_type='periodic')", "f(x)", JUMP),  # for all that % can tell
    ("si.CubicSpline(x, pairs, axis=1)", "f([x, t, 0.1])", SMOOTH),
    ("si.CubicSpline(1e6 + 1e3 * x, 1e-9 * y)", "1e9 * f(1e6 + 1e3 * x)", SMOOTH),
    ("si.PchipInterpolator(x, y)", "f(x)", SMOOTH),
    ("si.PchipInterpolator(x, y)", "f(x, 1)", KINK),
    ("si.PchipInterpolator(x, y)", "f(x, 2)", JUMP),
    ("si.Akima1DInterpolator(x, y)", "f(x)", SMOOTH),
    ("si.CubicHermiteSpline(x, y, x)", "float(f(x))", SMOOTH),
    ("si.PPoly(pairs[:, 1:], x)", "f(x)", JUMP),
    ("si.PPoly([[1, 1], [5, 6 + 1e-9]], [0, 1, 2])", "f(x)", JUMP),
    ("si.PPoly([[1, 1 + 1e-9], [5, 6]], [0, 1, 2])", "f(x)", KINK),
    ("si.PPoly.from_spline(si.splrep(x, y))", "f(x)", SMOOTH),
    ("si.BPoly(pairs[:, 1:], x)", "f(x + 0.001)", JUMP),
    ("si.make_interp_spline(x, y, k=1)", "f(x)", KINK),
    ("si.make_interp_spline(x, y, k=5)", "f(x, 2)", SMOOTH),
    ("si.make_interp_spline(x, pairs.T)", "f(x, extrapolate=False)", SMOOTH),
    ("si.BSpline([-2, -1, 0, 1, 1, 2, 3, 4], y[:5], 2)", "f(x)", KINK),
    ("si.BSpline(x, y[:4], 2, extrapolate='periodic')", "f(x + 0.001)", JUMP),
    ("si.UnivariateSpline(x, y, s=0.05)", "f(x)", SMOOTH),
    ("si.UnivariateSpline(x, y, s=0, ext='const')", "f(x)", KINK),
    ("si.UnivariateSpline(x, y, s=0, ext='const')", "f(x, 1)", SMOOTH),
    ("si.UnivariateSpline(x, y, s=0, ext='const')", "f.derivative()(x)", JUMP),
    ("si.InterpolatedUnivariateSpline(x, y, ext='zeros')", "f(x)", JUMP),
    ("si.InterpolatedUnivariateSpline(x, y)", "f(x, ext='raise')", SMOOTH),
    ("si.splrep(x, y)", "si.splev(x, f, der=1)", SMOOTH),
    ("si.splrep(x, y)", "si.splev(x, f, ext=3)", KINK),
    *((f"si.interp1d(x, y, {kind!r})", "f(x)", flaw) for kind, flaw in KINDS.items()),
    *(
        (f"si.interp1d(x, y, {kind!r}, fill_value='extrapolate')", "f(x)", flaw)
        for kind, flaw in KINDS.items()
    ),
    ("si.interp1d(x, y, bounds_error=False, fill_value=(y[0], y[-1]))", "f(x)", KINK),
    ("si.interp1d(x, y, 'cubic', bounds_error=False, fill_value=0.7)", "f(x)", JUMP),
    ("si.interp1d(x[::-1], pairs, bounds_error=False, fill_value=([1, 2], 3))", "f([x, t])", JUMP),
    ("si.RectBivariateSpline(t, x, z)", "f(t, x)[0, 0] + f.ev(t, x, dy=1)", KINK),
    ("si.RectBivariateSpline(t, x, z, kx=1, ky=2)", "f(t, x, grid=False)", KINK),
    ("si.RectBivariateSpline(t, x, z)", "f([t, t + 0.1], [x, x + 0.2], dx=1, dy=2)", KINK),
    ("si.RectBivariateSpline(t, x, z)", "si.bisplev(t, x, (*f.tck, 3, 3))", KINK),
    (f"{RGI})", "f((t, x))", KINK),
    (f"{RGI}, bounds_error=False, fill_value=None)", "f([t, x])[0]", KINK),
    (f"{RGI}, bounds_error=False, fill_value=2.0)", "f([[t, x], [t, 0.1]])", JUMP),
    (f"{RGI}, 'nearest', bounds_error=False, fill_value=None)", "f((t, x + 0.001))", JUMP),
    (f"{RGI}, 'cubic', bounds_error=False, fill_value=None)", "f((t, x), nu=(0, 1))", SMOOTH),
    ("si.RegularGridInterpolator((t, x[::-1], x), z[..., None] * y)", "f((t, x, t))", KINK),
    ("(t, x), z", "si.interpn(*f, (t, x))", KINK),
    ("si.NdBSpline((x, x), z[:4, :4], 2)", "f([t, x])", SMOOTH),
    ("x, y", "si.CubicSpline(np.array(f[0]), 2 * np.array(f[1]))(x)", SMOOTH),
    ("np.poly1d(y)", "f(x) + f.deriv()(t) + np.polyval([1, t, 3], x)", SMOOTH),
    ("np.polynomial.Polynomial.fit(x, y, 3)", "f(x) + f(np.array([x, t]))", SMOOTH),
    ("np.polynomial.Chebyshev(y, domain=[-1, 2])", "f(x) + f.deriv()(t)", SMOOTH),
    ("y", "np.polynomial.polynomial.polyval(x, f) + np.polynomial.Hermite([1, 2.0])(x)", SMOOTH),
]


@pytest.mark.parametrize(("made", "called", "worst"), SPLINES)
def test_a_spline_has_scipys_values_and_says_whether_its_pieces_join(made, called, worst):
    function = eval(f"lambda t, x: {called}", SCOPE | {"f": eval(made, SCOPE)})
    program = assert_recorded(function, 0.5, POINTS, atol=1e-10)
    assert max(open_edges(program).values(), default=SMOOTH) == worst


def test_a_table_that_ends_may_fail_but_a_rounding_beyond_its_end_does_not():
    curve = si.interp1d(TIMES, TIMES)
    function = translated(lambda t, x: curve(t), 0.0)
    assert partial_operations(function.program) == {"entry"}
    found = function.evaluate(np.array([[1 + 2.0**-48, 1 + 1e-9], [0, 0]]))
    np.testing.assert_allclose(found, [[1, np.nan]])


LAWS = [
    *(f"{name}(0.3, 1.7)" for name in ("norm", "logistic", "laplace", "cauchy", "gumbel_r")),
    *(f"{name}(-0.5, 2)" for name in ("uniform", "expon", "halfnorm", "rayleigh")),
    *("lognorm(0.4, scale=2)", "weibull_min(0.7)", "weibull_min(c=3, loc=-1)", "pareto(2.5, -1)"),
    *("truncnorm(-1, 2)", "truncnorm(6, np.inf, loc=-6)", "chi2(3)", "erlang(2, scale=0.5)"),
    *("gamma(0.02)", "gamma(1)", "gamma(2.5)", "gamma(400, scale=0.003)"),
    *("beta(0.5, 0.5)", "beta(2, 300)", "beta(30, 1)", "t(1)", "t(4.5, 1, 2)", "t(1e4)"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("source", LAWS)
def test_a_distribution_has_scipys_values_into_its_tails(source):
    law, tails = eval(f"stats.{source}"), np.array([1e-12, 1e-5, 0.01, 0.3])
    if source.startswith("cauchy") and abs(law.cdf(law.ppf(1e-12)) / 1e-12 - 1) > 1e-9:
        tails = tails[1:]  # an older SciPy adds ½ to an arctangent, which loses the far tail
    x = np.concatenate([law.ppf(tails), law.isf(tails[1:]), [-30, -2.1, 0.4, 0.99, 3.3, 50]])
    x = x[(np.abs(x) > 1e-290) & (x != 1)]
    methods = [law.cdf, law.sf, law.pdf, law.logpdf]
    if not source.startswith(("trunc", "chi2", "erlang", "gamma", "beta", "t(")):
        methods += [lambda x: law.ppf(0.2 * x), lambda x: law.isf(0.2 * x)]
    function = translated(lambda t, x: [method(x) for method in methods], float(law.median()))
    found = function.evaluate(np.array([x, x]))
    for row, method in zip(found, methods, strict=True):
        loose = "trunc" in source or method not in methods[:4]
        np.testing.assert_allclose(row, method(x), rtol=1e-9, atol=1e-14 if loose else 1e-150)


@pytest.mark.parametrize(
    ("method", "worst"),
    [
        (norm.cdf, SMOOTH),
        (stats.expon.cdf, KINK),
        (stats.expon.pdf, JUMP),
        (stats.lognorm(1).cdf, KINK),
        (stats.gamma(3).pdf, KINK),
        (stats.gamma(0.5).pdf, JUMP),
    ],
)
def test_a_distribution_jumps_only_where_it_does(method, worst):
    flaws = open_edges(unchecked(lambda t, x: method(x), 0.5)).values()
    assert max(flaws, default=SMOOTH) == worst


def imported_inside(t, x):
    import math

    import scipy.stats as st
    from scipy.interpolate import interp1d

    return st.norm.cdf(x) + math.exp(t) * interp1d([-9, 9], [0.0, 1.0])(x)


class Market:
    def __init__(self):
        self.curves = {"vol": CubicSpline(KNOTS, VALUES)}

    def volatility(self, t, x):
        return max(self.curves["vol"](x), 0.1) * math.sqrt(1 + t * t)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x: scipy.stats.norm.cdf(x) + stats.norm.sf(x, 1, scale=2),
        lambda t, x, cdf=norm.cdf: cdf(np.array([x, t])),
        lambda t, x: norm(0.1, 2).pdf(x) + norm(loc=x, scale=1 + t * t).cdf(0.3),
        lambda t, x: stats.lognorm.cdf(2.0, 0.5 + t * t, scale=np.exp(x)) + norm.ppf(0.9),
        lambda t, x: CubicSpline([0, 0.25, 0.5, 1], [0.15, 0.2, 0.22, 0.25])(t) * x,
        imported_inside,
        Market().volatility,
    ],
)
def test_any_way_of_reaching_them(function):
    recorded = translated(function, 0.5)
    assert recorded.program.is_transparent
    wanted = np.array([np.ravel(function(*point)) for point in POINTS.T]).T
    np.testing.assert_allclose(recorded.evaluate(POINTS), wanted, rtol=1e-11)


def test_a_scale_that_is_not_positive_gives_nan():
    assert_recorded(lambda t, x: norm.cdf(t, scale=x), 0.5, POINTS)


@pytest.mark.parametrize("payoff", [CubicSpline(KNOTS, VALUES), norm.cdf, np.poly1d(VALUES)])
def test_one_may_be_the_function_itself(payoff):
    problem = SDE(lambda t, x, p: p.k, 0.0, 0.7, payoff=payoff, parameters={"k": 0.0})
    drawn = problem.sample((-1, 0), 1, np.random.default_rng(0))
    assert drawn.item() == pytest.approx(payoff(0.7))


@pytest.mark.parametrize(
    ("thing", "name"),
    [
        (si.BarycentricInterpolator(KNOTS, VALUES), "scipy.interpolate.BarycentricInterpolator"),
        (stats.rice(1.0).cdf, "scipy.stats.rice.cdf"),
        (lambda x: stats.gamma.cdf(1.0, 1 + x * x), "scipy.stats.gamma with a shape that varies"),
        (lambda x: CubicSpline([0, 1, 2], [0, x, 1])(0.5), "CubicSpline on values that vary"),
        (lambda x: scipy.special.airy(x)[0], "airy"),
    ],
)
def test_what_cannot_be_recorded_is_named_with_a_way_that_works(thing, name):
    with pytest.raises(ValueError, match=f"uses .*{name}.*fine grid.*CubicSpline"):
        translated(lambda t, x: thing(x), 0.5)
    grid = np.linspace(-1, 2, 50)
    table = CubicSpline(grid, [thing(x) for x in grid])
    found = translated(lambda t, x: table(x), 0.5).evaluate(np.array([[0], [0.5]]))
    assert found.item() == pytest.approx(thing(0.5), rel=1e-4)


def test_no_part_of_scipy_is_imported_for_those_who_do_not_use_it():
    code = "import sys, umlmc.compiler.functions; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.stats", "scipy.interpolate", "scipy.special"} & set(loaded)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "source", [*LAWS, "gamma(1.01)", "weibull_min(1)", "beta(1, 1)", "chi2(2)", "beta(3, 1.01)"]
)
def test_a_distribution_has_scipys_values_at_the_ends_of_its_support(source):
    law = eval(f"stats.{source}")
    ends = np.array([end for end in law.support() if math.isfinite(end)])
    x = np.concatenate([ends, ends - 1, ends + 1])
    x = x[~((law.support()[0] < x) & (x < law.support()[1]))]
    methods = [law.cdf, law.sf, law.pdf, law.logpdf]
    if not source.startswith(("trunc", "chi2", "erlang", "gamma", "beta", "t(")):
        found = evaluator(unchecked(lambda t, q: (law.ppf(q), law.isf(q)), 0.5))(np.eye(2))
        np.testing.assert_allclose(found, [law.ppf([0, 1]), law.isf([0, 1])], atol=1e-15)
    found = evaluator(unchecked(lambda t, x: [f(x) for f in methods], 0.5))(np.array([x, x]))
    np.testing.assert_allclose(found, [f(x) for f in methods], rtol=1e-9, atol=2e-300)
