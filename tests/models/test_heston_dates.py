"""A payoff function on dates under Heston, and its Greeks, against a Fourier integral."""

import numpy as np
import pytest
from helpers import Z, assert_hits
from scipy import integrate

import umlmc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def check(result, value, wrong):
    assert_hits(result, value)
    assert np.all(np.abs(result.mean - wrong) > Z * result.standard_error)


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


def test_the_fourier_integral_gives_the_papers_heston_price():
    price = heston(rate=0.05, kappa=5, theta=0.04, sigma=0.25, rho=-0.5, dates=1)
    assert price == pytest.approx(10.459672, abs=1e-6)


def test_a_call_on_a_geometric_mean_and_its_greeks():
    option = umlmc.models.heston(
        x0=100,
        rate=0.03,
        kappa=2,
        theta=0.05,
        sigma=0.3,
        rho=-0.7,
        dates=[0.25, 0.5, 0.75, 1.0],
        payoff=lambda s: np.exp(-0.03) * max(np.exp(np.log(s).mean()) - 100, 0.0),
    )
    check(umlmc.estimate(option, tol=0.005, rng=1), heston(), wrong=heston(dates=5))
    greeks = umlmc.estimate(option.gradient("x0", "v0"), rtol=0.003, rng=2)
    check(greeks, heston_greeks(), wrong=heston_greeks(rho=0, dates=12))
