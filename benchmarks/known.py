"""Problems with known values, for the gauntlet. The tests run each of them once.

Values are from closed forms, unless a comment gives another source. Those given to eight digits are
from Fourier integrals, transforms or quadrature.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate
from scipy.special import ndtr

import umlmc
from umlmc import SDE, models
from umlmc.study.analysis.references import black_scholes_call, cir_call, exact_value


class Case(NamedTuple):
    build: Callable[[], Any]
    value: Any
    tol: float
    ordinary: bool = True  # if not, a refusal or a warning is the right answer
    doubt: float = 0.0  # the standard error of a simulated value


def sde(*arguments, **keywords):
    return partial(SDE, *arguments, **keywords)


def gradient(build, *names):
    return lambda: build().gradient(*names)


def heston(tol, **parameters):
    return Case(partial(models.heston, **parameters), exact_value("heston", parameters), tol)


def zero(t, x):
    return 0.0


def square(x):
    return x * x


def ou(payoff, horizon=1.0, **keywords):
    return sde(lambda t, x: -x, lambda t, x: 0.5, 1.0, horizon, payoff, **keywords)


OU_MEAN, OU_SD = math.exp(-1), math.sqrt((1 - math.exp(-2)) / 8)
OPTION = partial(models.gbm, x0=100, strike=100)
OWN_OPTION = partial(sde, lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, strike=100, rate=0.05)
MONTHS = np.arange(1, 13) / 12
VOLATILITIES = 0.1 + 0.02 * np.arange(12)
DAILY = 0.1 + 0.2 * (np.arange(3650) * 0.618 % 1)
KNOTS, SPEEDS = np.array([0.0, 0.3, 1.1, 2.0]), np.array([0.5, 2.0, 1.0])
FANG = {"x0": 100, "rate": 0, "v0": 0.0175, "theta": 0.0398}
FANG |= {"kappa": 1.5768, "sigma": 0.5751, "rho": -0.5711}
SHORT_RATE = {"x0": 0.012, "kappa": 0.23, "theta": 0.048, "sigma": 0.075}
WILD = {"v0": 0.04, "theta": 0.04, "kappa": 1, "sigma": 2, "rho": -0.7, "rate": 0}


def hull_white_square():
    """E X² for dX = −κ(t) X dt + σ(t) dB from 1, where κ is SPEEDS and σ is a tenth of that."""
    value = 1.0
    for speed, length in zip(SPEEDS, np.diff(KNOTS), strict=True):
        kept = math.exp(-2 * speed * length)
        value = value * kept + (speed / 10) ** 2 * (1 - kept) / (2 * speed)
    return value


def stepwise(t):
    return SPEEDS[np.searchsorted(KNOTS, t, side="right") - 1]


def lognormal_ou(x0, speed, level, sigma, horizon):
    """E X, where log X reverts to `level`."""
    keep = math.exp(-speed * horizon)
    variance = sigma**2 * (1 - keep**2) / (2 * speed)
    return math.exp(level + keep * (math.log(x0) - level) + variance / 2)


def stationary_square(drift_integral):
    """E X² at equilibrium, for unit noise."""
    moments = (
        integrate.quad(lambda x, k=k: x**k * math.exp(2 * drift_integral(x)), -9, 9)[0]
        for k in (2, 0)
    )
    return next(moments) / next(moments)


def log_paths(levels, size, rng):
    """Black and Scholes in log price: every level is exact, up to rounding."""
    dw = rng.standard_normal((size, 2 ** levels[-1])) * 2 ** (-levels[-1] / 2)
    steps = (0.03 / 2**n + 0.2 * dw.reshape(size, 2**n, -1).sum(axis=2) for n in levels)
    ends = [np.cumsum(np.insert(step, 0, math.log(100), axis=1), axis=1)[:, -1] for step in steps]
    return np.maximum(np.exp(ends) - 100, 0).T


def euler(levels, size, rng):
    dw = rng.standard_normal((size, 2 ** levels[-1])) * 2 ** (-levels[-1] / 2)
    steps = (dw.reshape(size, 2**n, -1).sum(axis=2) for n in levels)
    return np.stack([(1 + 0.5 * step).prod(axis=1) for step in steps], axis=1)


def darcy(levels, size, rng):
    """∫ dx / k by the midpoint rule on 2^(ℓ+1) cells, where log k = Z₁ sin πx + Z₂ x."""
    z = rng.standard_normal((size, 2))
    cells = [(np.arange(2 ** (n + 1)) + 0.5) / 2 ** (n + 1) for n in levels]
    return np.stack(
        [np.exp(-z @ [0.7 * np.sin(np.pi * x), 0.7 * x]).mean(axis=1) for x in cells], 1
    )


def darcy_mean(x):
    return np.exp(0.245 * (np.sin(np.pi * x) ** 2 + x**2))


def nested(level, size, rng):
    inner = rng.standard_normal((size, 1)) + rng.standard_normal((size, 2**level))
    if level == 0:
        return np.zeros(size)
    halves = inner.reshape(size, 2, -1).mean(axis=2)
    return np.maximum(halves, 0).mean(axis=1) - np.maximum(halves.mean(axis=1), 0)


def doubling(level):
    return 2**level


def lorenz(t, x):
    return 10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 2.66 * x[2]


def root(v):
    return math.sqrt(max(v, 0))


def own_heston(growth, kappa, sigma, rho, **keywords):
    def drift(t, x):
        return growth * x[0], kappa * (0.04 - x[1])

    def diffusion(t, x):
        return x[0] * root(x[1]), sigma * root(x[1])

    return sde(drift, diffusion, [100, 0.04], correlation=rho, **keywords)


def note(s):
    """It pays all coupons that are due if S ≥ 80, and ends if S ≥ 100."""
    paid, due = 0.0, 0.0
    for price, discount in zip(s, np.exp(-0.05 * COUPONS), strict=True):
        due += 0.04
        if price >= 80:
            paid, due = paid + discount * due, 0.0
        if price >= 100:
            return paid + discount
    return paid + discount * (1 if price >= 60 else price / 100)


def both_positive(x):
    return x[0] > 0 and x[1] > 0


def benes_survivor(x):
    """Brownian motion's density at x for t = 2, having been positive at t = 1; times exp(−t/2)."""
    return math.exp(-1 - x * x / 4) / math.sqrt(4 * math.pi) * ndtr(x / math.sqrt(2))


COUPONS, SKEWED = np.arange(1, 7) / 2, (0.05, 2.5, 0.66, -0.8)
GEOMETRIC = (lambda t, x: 0.05 * x, lambda t, x: 0.2 * x)

CASES = {
    # The paper's, and options on them.
    "gbm": Case(models.gbm, exact_value("gbm", {}), 5e-5),
    "cir": Case(models.cir, exact_value("cir", {}), 1e-5),
    "heston": heston(1e-4),
    "modified gbm": Case(models.modified_gbm, math.exp(1 / 3), 1e-4),
    "asian": Case(partial(OPTION, payoff="asian-call"), 5.76308790, 3e-3),
    "lookback": Case(partial(models.gbm, x0=100, payoff="lookback-call"), 17.21680224, 5e-3),
    "digital": Case(partial(OPTION, payoff="digital-call"), 0.53232482, 5e-4),
    "barrier": Case(partial(OPTION, payoff="down-and-out-call", barrier=85), 9.94927031, 5e-3),
    # Users' SDEs.
    "OU": Case(ou(square), OU_MEAN**2 + OU_SD**2, 3e-4),
    "OU, loose": Case(ou(square), OU_MEAN**2 + OU_SD**2, 2e-2),
    "OU at 1e9": Case(
        sde(lambda t, x: 1e9 - x, lambda t, x: 0.5, 1e9 + 1, 1, lambda x: (x - 1e9) ** 2),
        OU_MEAN**2 + OU_SD**2,
        1e-3,
    ),
    "OU at 1e-9": Case(
        sde(lambda t, x: -1e6 * x, lambda t, x: 5e-7, 1e-9, 1e-6, square),
        1e-18 * (OU_MEAN**2 + OU_SD**2),
        1e-21,
    ),
    "OU, long": Case(ou(square, 50), 0.125, 2e-3),
    "stiff": Case(sde(lambda t, x: -200 * x, lambda t, x: 1.0, 1.0, 1, square), 1 / 400, 5e-5),
    "sinh": Case(
        sde(lambda t, x: x / 2, lambda t, x: math.sqrt(1 + x * x), 1.0), math.exp(0.5), 5e-3
    ),
    "own barrier": Case(OWN_OPTION(payoff="down-and-out-call", barrier=85), 9.94927031, 2e-2),
    "own digital": Case(OWN_OPTION(payoff="digital-call"), 0.53232482, 1e-3),
    "Margrabe": Case(
        sde(
            lambda t, x: (0, 0),
            lambda t, x: (0.2 * x[0], 0.3 * x[1]),
            [1, 1],
            1,
            lambda x: max(x[0] - x[1], 0),
            correlation=0.6,
        ),
        2 * ndtr(0.058**0.5 / 2) - 1,
        1e-4,
    ),
    "Clark–Cameron": Case(
        sde(
            lambda t, x: 0 * x,
            lambda t, x: np.array([[1, 0], [0, x[0]]]),
            [0, 0],
            1,
            lambda x: x[1] ** 2,
        ),
        0.5,
        5e-3,
    ),
    "oscillator": Case(
        sde(lambda t, x: (x[1], -x[0]), lambda t, x: (0, 0.3), [1, 0], 5, lambda x: x @ x),
        1.45,
        5e-3,
    ),
    "array sum": Case(
        sde(lambda t, x: x[::-1] + x, lambda t, x: (0.1, 0.1), [1, 0], 1, lambda x: x[0]),
        (1 + math.exp(2)) / 2,
        1e-3,
    ),
    "Stratonovich": Case(
        sde(lambda t, x: -x, lambda t, x: x, 1.0, calculus="stratonovich"), math.exp(-0.5), 2e-3
    ),
    "30 assets": Case(
        sde(
            lambda t, x: 0.05 * x,
            lambda t, x: 0.2 * x,
            [100] * 30,
            1,
            lambda x: math.exp(-0.05) * max(np.exp(np.log(x).mean()) - 100, 0),
            correlation=0.3,
        ),
        6.38357019,
        3e-2,
    ),
    # Levels that are exact.
    "log price": Case(
        sde(
            lambda t, x: 0.03,
            lambda t, x: 0.2,
            math.log(100),
            1,
            lambda x: max(math.exp(x) - 100, 0),
        ),
        10.98639645,
        1e-3,
    ),
    "Bachelier at 1e10": Case(
        sde(zero, lambda t, x: 1, 1e10, 1, lambda x: max(x - 1e10, 0)), 0.39894228, 1e-4
    ),
    "log price in NumPy": Case(
        partial(umlmc.Approximations, log_paths, doubling), 10.98639645, 0.1
    ),
    # Time.
    "monthly volatility": Case(
        sde(zero, lambda t, x: 0.1 + 0.02 * min(int(12 * t), 11), 0, 1, square),
        (VOLATILITIES**2).mean(),
        1e-4,
    ),
    "monthly, by table": Case(
        sde(zero, lambda t, x: VOLATILITIES[int(12 * t)] * x, 1, 1, "call", strike=1),
        black_scholes_call(1, 1, 0, (VOLATILITIES**2).mean() ** 0.5, 1),
        2e-4,
    ),
    "daily for ten years": Case(
        sde(zero, lambda t, x: DAILY[int(365 * t)] * x, 1, 10, "put", strike=1),
        black_scholes_call(1, 1, 0, (DAILY**2).mean() ** 0.5, 10),
        1e-2,
    ),
    "Hull–White": Case(
        sde(lambda t, x: -stepwise(t) * x, lambda t, x: stepwise(t) / 10, 1, 2, square),
        hull_white_square(),
        2e-5,
    ),
    "one wild day": Case(
        sde(zero, lambda t, x: 5.0 if 100 <= 365 * t < 101 else 0.2, 0, 1, square),
        (25 + 364 * 0.04) / 365,
        1e-4,
    ),
    "256 cycles": Case(
        sde(zero, lambda t, x: 1 + math.cos(2 * math.pi * 256 * t), 0, 1, square), 1.5, 3e-2
    ),
    "daily cycle": Case(
        sde(zero, lambda t, x: math.sin(2 * math.pi * 365 * t), 0, 1, square), 0.5, 2e-2
    ),
    "short smooth spell": Case(
        sde(lambda t, x: 400 * math.exp(-(((t - 0.3) / 1e-3) ** 2)), lambda t, x: 0.1, 0),
        0.4 * math.pi**0.5,
        3e-3,
    ),
    "clock in the state": Case(
        sde(
            lambda t, x: (0, 1),
            lambda t, x: (1 + math.cos(2 * math.pi * 256 * x[1]), 0),
            [0, 0],
            1,
            lambda x: x[0] ** 2,
        ),
        1.5,
        6e-2,
    ),
    # Superlinear drift. The first three values are from fine simulations and PDEs.
    "Lorenz": Case(
        sde(lorenz, lambda t, x: 0.3 * x, [1, 0, 0], 1, lambda x: x[2]), 26.84, 0.1, doubt=0.02
    ),
    "Ginzburg–Landau": Case(
        sde(lambda t, x: x / 2 - x**3, lambda t, x: x, 1, 1, square), 0.4939469, 1e-3
    ),
    "double well": Case(sde(lambda t, x: 4 * x * (1 - x * x), lambda t, x: 1, 1), 0.7689830, 2e-3),
    "double well, long": Case(
        sde(lambda t, x: 4 * x * (1 - x * x), lambda t, x: 1, 1, 10), 0.0994408, 2e-2
    ),
    "quintic, from afar": Case(
        sde(lambda t, x: -(x**5), lambda t, x: 1, 8, 8, square),
        stationary_square(lambda x: -(x**6) / 6),
        5e-3,
    ),
    # Coarse steps would leave the domain of the logarithm. log X is Gaussian.
    "Schwartz": Case(
        sde(lambda t, x: 1.5 * math.log(60 / x) * x, lambda t, x: 0.45 * x, 80, 3),
        lognormal_ou(80, 1.5, math.log(60) - 0.45**2 / 3, 0.45, 3),
        2e-2,
    ),
    "Black–Karasinski": Case(
        sde(lambda t, x: x * (0.1 * math.log(0.04 / x) + 0.08), lambda t, x: 0.4 * x, 0.02, 10),
        lognormal_ou(0.02, 0.1, math.log(0.04), 0.4, 10),
        2e-5,
    ),
    "log utility": Case(
        sde(lambda t, x: 0.02 * x, lambda t, x: 0.4 * x, 100, 10, lambda x: math.log(x)),
        math.log(100) - 0.6,
        1e-3,
    ),
    # Heston and CIR where Feller's condition fails.
    "Fang–Oosterlee": heston(5e-3, **FANG, strike=100),
    "Heston, σ = 2, a month": heston(5e-5, **WILD, horizon=0.08),
    "Heston, σ = 2": heston(1e-4, **WILD),
    "Heston, 8 years": heston(
        5e-2,
        x0=100,
        strike=100,
        rate=0.02,
        v0=0.05,
        theta=0.06,
        kappa=0.4,
        sigma=0.8,
        rho=-0.8,
        horizon=8,
    ),
    "Heston, ρ = 0.9": heston(1e-3, kappa=0.5, sigma=1, rho=0.9, horizon=10, strike=1.4),
    "Heston, own payoff": Case(
        partial(models.heston, **FANG, payoff=lambda s: max(s - 100, 0)), 5.78515545, 2e-2
    ),
    "CIR bond": Case(
        partial(models.cir, x0=0.05, kappa=0.1, theta=0.1, sigma=0.5, horizon=5, payoff="bond"),
        0.82165642,
        3e-4,
    ),
    "CIR call": Case(
        partial(models.cir, sigma=2.0), cir_call(0.04, 0.03, 0.05, 5, 0.04, 2.0, 1), 1e-5
    ),
    # Dates. The Asian's value is simulated, and the barrier's is by quadrature.
    "13 fixings": Case(
        sde(
            lambda t, x: 0.02 * x,
            lambda t, x: 0.5 * x,
            120,
            payoff="asian-call",
            strike=120,
            rate=0.02,
            dates=np.arange(1, 14) / 52,
        ),
        7.43423,
        3e-3,
        doubt=2e-5,
    ),
    "monthly barrier": Case(
        partial(OPTION, payoff="down-and-out-call", barrier=90, dates=MONTHS),
        9.5734,
        3e-3,
        doubt=5e-5,
    ),
    "own monthly barrier": Case(
        OWN_OPTION(payoff="down-and-out-call", barrier=90, dates=MONTHS), 9.5734, 2e-2, doubt=5e-5
    ),
    "Heston knock-in": Case(
        partial(
            models.heston,
            x0=100,
            strike=100,
            sigma=0,
            payoff="down-and-in-call",
            barrier=90,
            dates=MONTHS,
        ),
        10.45058357 - 9.5734,
        1e-2,
        doubt=5e-5,
    ),
    "trajectory": Case(
        ou("value", None, dates=[0.01, 0.3, 0.35, 2]), np.exp([-0.01, -0.3, -0.35, -2]), 3e-4
    ),
    # Jumps in the payoff.
    "probability": Case(ou(lambda x: x > 0.5), ndtr((OU_MEAN - 0.5) / OU_SD), 1e-3),
    "distribution function": Case(
        ou(lambda x: (x < 0, x < 0.4, 0.6 < x < 0.7)),
        ndtr((np.array([0, 0.4, 0.7]) - OU_MEAN) / OU_SD) - [0, 0, ndtr((0.6 - OU_MEAN) / OU_SD)],
        2e-3,
    ),
    "region": Case(
        sde(
            lambda t, x: (0, 0),
            lambda t, x: (0.2 * x[0], 0.3 * x[1]),
            [1, 1],
            1,
            lambda x: x[0] > x[1],
            correlation=0.6,
        ),
        0.54133868,
        1e-3,
    ),
    # Gradients.
    "Greeks": Case(
        gradient(OPTION, "x0", "sigma", "rate"), np.array([0.6368307, 37.52403, 53.23248]), 0.2
    ),
    "own delta": Case(gradient(OWN_OPTION(payoff="call"), "x0"), np.array([0.6368307]), 2e-3),
    "Heston's Greeks": Case(
        gradient(models.heston, "x0", "v0", "strike"),
        np.array([0.655746, 0.183920, -0.551149]),
        5e-4,
    ),
    "OU in its speed": Case(
        gradient(
            sde(lambda t, x, p: -p.a * x, lambda t, x, p: 0.5, 1, 1, square, parameters={"a": 1}),
            "a",
        ),
        -13 / 8 * math.exp(-2) - 1 / 8,
        1e-3,
    ),
    # Rare events and heavy tails.
    "far digital": Case(partial(models.gbm, payoff="digital-call", strike=3), 4.346632e-8, 1e-9),
    "far call": Case(partial(models.gbm, strike=2), 4.798835e-5, 1e-6),
    "heavy tail": Case(partial(models.gbm, sigma=0.8, horizon=10), 0.8415166, 1e-2),
    "far probability": Case(ou(lambda x: x > 2), 3.444351e-7, 7e-9),
    "CIR's tail": Case(
        partial(models.cir, **SHORT_RATE, horizon=2, payoff=lambda x: x > 0.14),
        8.716449e-8,
        1e-9,
    ),
    "two tails": Case(
        ou(lambda x: abs(x - 0.4) > 1.5),
        ndtr((OU_MEAN - 1.9) / OU_SD) + ndtr((-1.1 - OU_MEAN) / OU_SD),
        1e-7,
    ),
    "hidden catastrophe": Case(
        ou(lambda x: x + 1e5 * (x > 1.9)), OU_MEAN + 1e5 * ndtr((OU_MEAN - 1.9) / OU_SD), 5e-3
    ),
    "tight barrier": Case(
        partial(OPTION, payoff="up-and-out-call", barrier=104), 0.0036986313, 5e-5
    ),
    # Samplers.
    "nested": Case(
        partial(umlmc.Differences, nested, doubling, variance_rate=1.5), 0.1652473, 3e-3
    ),
    "Darcy": Case(
        partial(umlmc.Approximations, darcy, lambda n: 4**n),
        integrate.quad(darcy_mean, 0, 1)[0],
        3e-2,
    ),
    "Darcy, three meshes": Case(
        partial(umlmc.Approximations, darcy, lambda n: 4**n, max_level=2),
        darcy_mean((np.arange(8) + 0.5) / 8).mean(),
        5e-3,
    ),
    # Forms that are recognised, however they are written.
    "own CIR": Case(
        sde(lambda t, x: 0.1 * (0.1 - x), lambda t, x: 0.5 * root(x), 0.05),
        0.1 - 0.05 * math.exp(-0.1),
        1e-3,
    ),
    "own Heston": Case(own_heston(0, 2, 0.6, -0.7, payoff="call", strike=100), 6.96181530, 2e-2),
    "own Heston, barrier": Case(
        own_heston(*SKEWED, payoff="up-and-out-call", strike=100, barrier=135, rate=0.05),
        9.160,
        5e-2,
        doubt=5e-3,
    ),
    "very stiff": Case(sde(lambda t, x: 1e4 * (1 - x), lambda t, x: 10, 0, 1, square), 1.005, 1e-4),
    "stiff, beside a sine": Case(
        sde(lambda t, x: 500 * math.sin(x) - 1e3 * x, lambda t, x: 1e3**0.5, 3, 1, square),
        stationary_square(lambda x: -0.5 * math.cos(x) - x * x / 2),
        2e-2,
    ),
    "SABR, β = 1": Case(  # Lewis's value
        sde(
            lambda t, x: (0, 0),
            lambda t, x: (x[1] * x[0], x[1]),
            [1000, 0.2],
            5,
            lambda x: max(x[0] - 1000, 0),
            correlation=-0.75,
        ),
        135.859,
        0.5,
    ),
    # Payoffs that jump on early dates. The notes' values are simulated.
    "note": Case(sde(*GEOMETRIC, 100, dates=COUPONS, payoff=note), 1.00703, 2e-4, doubt=3e-5),
    "note, worst of three": Case(
        sde(*GEOMETRIC, [100] * 3, correlation=0.5, dates=COUPONS, payoff=lambda x: note(x.min(1))),
        0.97832,
        5e-4,
        doubt=1.6e-4,
    ),
    "note, Heston": Case(
        own_heston(*SKEWED, dates=COUPONS, payoff=lambda x: note(x[:, 0])),
        0.99793,
        2e-3,
        doubt=3e-4,
    ),
    "two signs, sinh": Case(  # it has the signs of its Brownian motion
        sde(
            lambda t, x: x / 2, lambda t, x: math.hypot(1, x), 0, dates=[1, 2], payoff=both_positive
        ),
        3 / 8,
        2e-3,
    ),
    "two signs, Beneš": Case(  # a Brownian motion with a drift of +1 or −1, at random
        sde(lambda t, x: math.tanh(x), lambda t, x: 1, 0, dates=[1, 2], payoff=both_positive),
        integrate.quad(lambda x: math.cosh(x) * benes_survivor(x), 0, 12)[0],
        2e-3,
    ),
    # Slow decay. The absorbed CEV's value is from the noncentral χ² law.
    "Euler": Case(partial(umlmc.Approximations, euler, doubling), 1.0, 1e-2, ordinary=False),
    "absorbed CEV": Case(
        sde(zero, lambda t, x: 0.4 * max(x, 0) ** 0.3, 0.05, 1, lambda x: max(x - 0.05, 0)),
        0.04046216,
        1e-3,
        ordinary=False,
    ),
}
