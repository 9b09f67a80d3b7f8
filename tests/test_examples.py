"""The worked examples meet values that are found without the library, and miss wrong ones."""

import itertools
import re
import runpy

import numpy as np
import pytest
from helpers import ROOT, Z, assert_hits
from scipy import integrate, optimize, sparse, stats
from scipy.sparse.linalg import spsolve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")


def check(result, value, wrong):
    assert_hits(result, value)
    assert np.all(np.abs(result.mean - wrong) > Z * result.standard_error)


def assert_quoted(*values):
    page = (ROOT / "docs/examples.md").read_text()
    quoted = re.findall(r"\d+\.\d+(?:e-\d+)?", page.replace(" × 10⁻⁷", "e-7"))
    for value in values:
        assert f"{value:.5g}" in [f"{float(number):.5g}" for number in quoted]


def nodes(count, end):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) * end / 2, weights * end / 2


def call(moment, strike=100):
    """E max(G − strike, 0) by Lewis's Fourier integral, where moment(z) = E G^z."""
    y, weights = nodes(400, 100)
    moments = moment(np.append(0.5 + 1j * y, 1))
    integrand = (strike ** (-1j * y) * moments[:-1]).real / (y**2 + 0.25)
    return moments[-1].real - strike**0.5 / np.pi * weights @ integrand


def heston(x0=100, v0=0.04, rate=0.03, kappa=2, theta=0.05, sigma=0.3, rho=-0.7, dates=4):
    """The call on the geometric mean of equally spaced dates in a year."""

    def riccati(t, state, u):
        b = state.reshape(2, -1)[1]
        slope = (u * u - u) / 2 + (rho * sigma * u - kappa) * b + (sigma * b) ** 2 / 2
        return np.append(rate * u + kappa * theta * b, slope)

    def moment(z):
        state = np.zeros(2 * len(z), complex)
        for later in range(1, dates + 1):  # backwards: a return moves the prices of all later dates
            state = integrate.solve_ivp(
                riccati, (0, 1 / dates), state, args=(z * later / dates,), rtol=1e-9, atol=1e-11
            ).y[:, -1]
        a, b = state.reshape(2, -1)
        return x0**z * np.exp(a + b * v0)

    return np.exp(-rate) * call(moment)


def heston_greeks(**terms):
    delta = (heston(x0=100.01, **terms) - heston(x0=99.99, **terms)) / 0.02
    return np.array([delta, (heston(v0=0.0401, **terms) - heston(v0=0.0399, **terms)) / 0.0002])


def merton(intensity=1.0, steps=None):
    """The call on the geometric mean over a year, or on its trapezoidal rule."""
    # A move at time t counts towards the mean with weight 1 − t, and a step's with its midpoint's.
    times, weights = ((np.arange(steps) + 0.5) / steps, 1 / steps) if steps else nodes(40, 1)

    def exponent(u):
        return (0.15 * u) ** 2 / 2 + intensity * np.expm1(-0.1 * u + (0.2 * u) ** 2 / 2)

    def moment(z):
        u = np.outer(z, 1 - times)
        return 100**z * np.exp(np.sum(weights * (exponent(u) + u * (0.05 - exponent(1))), axis=1))

    return np.exp(-0.05) * call(moment)


def darcy(cells, points=4):
    """The mean flow by Gauss–Hermite quadrature, as the power lost in a network of resistors."""
    centres = (np.arange(cells) + 0.5) / cells
    waves = [np.sin(i * np.pi * centres) / (i + 1) ** 0.5 for i in (1, 4)]
    modes = np.array([np.outer(a, b).ravel() for a in waves for b in waves])
    # A row for each face. Beyond the inlet and the outlet there is no cell.
    faces = sparse.eye(cells + 1, cells) - sparse.eye(cells + 1, cells, k=-1)
    each = sparse.eye(cells)
    drops = sparse.vstack(
        [sparse.kron(faces, each), sparse.kron(each, faces.tocsr()[1:-1])]
    ).tocsr()
    applied = 1.0 * (np.arange(drops.shape[0]) < cells)

    def flow(weights):
        conductances = 2 / (abs(drops) @ np.exp(-np.array(weights) @ modes))
        weighted = drops.T @ sparse.diags(conductances)
        pressures = spsolve(weighted @ drops, weighted @ applied)
        return conductances @ (drops @ pressures - applied) ** 2

    x, w = np.polynomial.hermite_e.hermegauss(points)
    grid = itertools.product(range(points), repeat=4)
    return sum(np.prod(w[list(i)] / w.sum()) * flow(x[list(i)]) for i in grid)


def test_the_fourier_integral_gives_the_papers_heston_price():
    price = heston(rate=0.05, kappa=5, theta=0.04, sigma=0.25, rho=-0.5, dates=1)
    assert price == pytest.approx(10.459672, abs=1e-6)


def test_dated_heston_option_and_its_greeks():
    example, price, greeks = run("heston_greeks"), heston(), heston_greeks()
    check(example["price"], price, wrong=heston(dates=5))
    check(example["greeks"], greeks, wrong=heston_greeks(rho=0, dates=12))
    assert_quoted(price, *greeks)


def test_tail_probability():
    scale = 0.1**2 * -np.expm1(-0.5) / (4 * 0.5)
    law = stats.ncx2(4 * 0.5 * 0.04 / 0.1**2, 0.03 * np.exp(-0.5) / scale, scale=scale)
    check(run("tail_probability")["probability"], law.sf(0.15), wrong=law.sf(0.151))
    assert_quoted(law.sf(0.15))


def test_darcy_flow_is_that_of_the_finest_mesh():
    result, finest, coarsest = run("darcy")["mean_flow"], darcy(32), darcy(4)
    check(result, finest, wrong=coarsest)
    assert result.levels[-1].level == 3  # the last two meshes are too close for the mean to tell
    assert_quoted(finest, coarsest)


def test_merton_jumps():
    example = run("merton")
    check(example["price"], merton(), wrong=merton(intensity=0.9))
    check(example["price"], merton(), wrong=merton(steps=2))
    assert_quoted(merton())


def loss_at_risk(tail):
    """The quantile and the shortfall. S is a Poisson number of exponentials, with a known mean."""
    scale = 2 * np.expm1(0.05) / 0.05
    counts = np.arange(1, 400)
    chances = stats.poisson.pmf(counts, 100 * np.exp(0.05) / scale)
    price = optimize.brentq(lambda s: chances @ stats.gamma.cdf(s / scale, counts) - tail, 1, 100)
    below = chances @ (counts * scale * stats.gamma.cdf(price / scale, counts + 1)) / tail
    return 110 - 10.7 * np.exp(0.05) - np.array([price, below])


def test_value_at_risk():
    risk, right, wrong = run("value_at_risk")["risk"], loss_at_risk(0.005), loss_at_risk(0.01)
    check(risk, right[0], wrong[0])
    check(risk.shortfall, right[1], wrong[1])
    assert_quoted(*right)
