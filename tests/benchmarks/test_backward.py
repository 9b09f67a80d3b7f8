"""The solver of the generated problems, against closed forms and values found by other methods."""

import math
from dataclasses import replace

import numpy as np
import pytest
from contest.equations import CASES
from generated.pde.backward import solve
from generated.pde.equation import Date, Equation, Wall, uniform_values
from generated.pde.leaps import Leap, as_stated
from scipy import integrate, stats

normal = stats.norm()


def constant(value):
    return lambda t, x: value


def identity(x):
    return x


def unit(drift, diffusion, x0, horizon=1.0, payoff=identity, **more):
    """An equation whose paths stay within a few units of 0."""
    drift, diffusion = (f if callable(f) else constant(f) for f in (drift, diffusion))
    sizes = {"core": (-2, 2), "reach": (-9, 9), "spread": 0.7}
    return Equation(drift, diffusion, x0, horizon, payoff, **(sizes | more))


def stock(growth, sigma, horizon, payoff, strikes, **more):
    sizes = {"core": (50, 170), "reach": (0, 900), "spread": 20, "breaks": (6, 12, 25)}
    sizes |= {"lower": Wall(0.0, absorbs=False), "payoff_breaks": strikes}
    functions = lambda t, x: growth * x, lambda t, x: sigma * x
    return Equation(*functions, 100.0, horizon, payoff, **(sizes | more))


def call(strike, discount):
    return lambda x: math.exp(-discount) * max(x - strike, 0.0)


def in_proportion(t, x, z):
    return x * np.expm1(z)


def bell(t):
    return math.exp(-(((t - 0.4) / 1e-5) ** 2) / 2) / (1e-5 * math.sqrt(2 * math.pi))


def closing(t):
    return 0.8 * math.exp(-0.8 * t)


def clock(t, x):
    return t


def nothing(x):
    return 0.0


def note():
    """It pays 1 if B(½) > 0, and else 3 if B(1) > 0, which has the chance 1/8."""
    first = Date(0.5, lambda x: float(x > 0), lambda x: x <= 0)
    return unit(0.0, 1.0, 0.0, payoff=lambda x: 3.0 * (x > 0), dates=(first,), payoff_breaks=(0,))


BOTH = {"lower": Wall(-1.0), "upper": Wall(1.0), "core": (-1, 1)}
DECISION = {"lower": Wall(lambda t: -closing(t)), "upper": Wall(closing), "spread": 0.03}
DECISION |= {"core": (-closing(4), closing(4))}
KOU = -0.4 * (10 / 9 - 1) - 0.6 * (5 / 6 - 1)

# An equation, its value, and the place to which that is known.
KNOWN = {
    "far kink": (
        unit(lambda t, x: -20 * np.maximum(x - 3.5, 0), 1.0, 0.0, breaks=(3.5, 3.7, 4, 4.5)),
        -5.032e-5,
        1e-8,
    ),
    "short pulse": (
        unit(
            lambda t, x: bell(t) - x,
            0.1,
            0.0,
            core=(-0.2, 1.2),
            reach=(-1, 2),
            spread=0.2,
            times=tuple(0.4 + 1e-5 * np.array([-7, -4, -2, 0, 2, 4, 7])),
        ),
        math.exp(-0.6),
        1e-8,
    ),
    "steep ramp": (
        stock(0.05, 0.2, 1.0, lambda x: min(max((x - 115) / 0.01, 0.0), 1.0), (115, 115.01)),
        0.2914934,
        1e-7,
    ),
    "two dates": (note(), 1 / 2 + 3 / 8, 1e-8),
    "random start": (
        unit(lambda t, x: -x, 0.0, stats.norm(1, 0.3), payoff=lambda x: x * x),
        1.09 * math.exp(-2),
        1e-8,
    ),
    "random rate": (
        unit(
            0.0,
            0.5,
            1.0,
            parameter=uniform_values(1, 2),
            given=lambda k: {"drift": lambda t, x: -k * x},
        ),
        (math.exp(-1) - math.exp(-3)) / 2,
        1e-8,
    ),
    "time to exit": (
        unit(1.0, 1.0, 0.0, math.inf, nothing, on_exit=clock, **BOTH),
        math.tanh(1),
        1e-8,
    ),
    "side of exit": (
        unit(1.0, 1.0, 0.0, math.inf, nothing, on_exit=lambda t, x: x > 0, **BOTH),
        1 / (1 + math.exp(-2)),
        1e-8,
    ),
    "decision": (
        unit(
            lambda t, x: 1.2 - 10 * x,
            1.0,
            0.0,
            4.0,
            nothing,
            on_exit=lambda t, x: x > 0,
            **DECISION,
        ),
        0.832319,
        1e-6,
    ),
    "decision time": (
        unit(lambda t, x: 1.2 - 10 * x, 1.0, 0.0, 4.0, nothing, on_exit=clock, **DECISION),
        0.679704,
        1e-6,
    ),
    "first passage": (
        unit(lambda t, x: 0.5 - x, 0.6, 0.0, 2.0, nothing, upper=Wall(1.0), on_exit=constant(1.0)),
        0.346059,
        1e-6,
    ),
    "double barrier": (
        stock(0.1, 0.25, 0.25, call(100, 0.025), (100,), lower=Wall(50.0), upper=Wall(150.0)),
        6.1644,
        1e-4,
    ),
    "two mirrors": (
        unit(
            lambda t, x: -x,
            lambda t, x: 0.5 + 0.3 * x,
            0.2,
            lower=Wall(0.0, False),
            upper=Wall(1.0, False),
        ),
        0.279645,
        1e-6,
    ),
    "mirror and exit": (
        unit(
            -0.5,
            1.0,
            0.0,
            math.inf,
            nothing,
            lower=Wall(0.0, False),
            upper=Wall(1.0),
            on_exit=clock,
        ),
        2 * (math.e - 2),
        1e-8,
    ),
    "Merton": (
        stock(
            0.05 - math.expm1(-0.1 + 0.15**2 / 2),
            0.2,
            1.0,
            call(100, 0.05),
            (100,),
            leaps=(Leap(constant(1.0), stats.norm(-0.1, 0.15), in_proportion),),
        ),
        12.76128859,
        1e-8,
    ),
    "Kou": (
        stock(
            0.05 + KOU,
            0.16,
            0.5,
            call(98, 0.025),
            (98,),
            leaps=(
                Leap(constant(0.4), stats.expon(0, 0.1), in_proportion),
                Leap(constant(0.6), stats.expon(0, 0.2), lambda t, x, z: x * np.expm1(-z)),
            ),
        ),
        9.14731730,
        1e-8,
    ),
    "halving": (
        unit(
            lambda t, x: x,
            lambda t, x: x,
            1.0,
            payoff=lambda x: x * x,
            core=(0, 4),
            reach=(0, 1e5),
            lower=Wall(0.0, False),
            leaps=(Leap(constant(2.0), -0.5, lambda t, x, z: x * z),),
        ),
        math.exp(1.5),
        1e-8,
    ),
    # The mean does not depend on the diffusion, and the solver needs some.
    "self-exciting": (
        unit(
            lambda t, x: -2 * x,
            lambda t, x: 0.5 * x,
            0.0,
            core=(0, 4),
            reach=(0, 25),
            lower=Wall(0.0, False),
            leaps=(Leap(lambda t, x: 1 + x, 1.0),),
        ),
        1 - math.exp(-1),
        1e-8,
    ),
    "doses": (
        unit(
            lambda t, x: -0.1 * x,
            lambda t, x: 0.05 * x,
            0.0,
            168.0,
            core=(0, 150),
            reach=(0, 600),
            spread=100,
            lower=Wall(0.0, False),
            leaps=(Leap(None, 100.0, times=range(8, 168, 24)),),
        ),
        22.20394745,
        1e-8,
    ),
    "dividend": (
        stock(
            0.03,
            0.15,
            0.5,
            call(100, 0.015),
            (100,),
            leaps=(Leap(None, math.log(0.97), in_proportion, (0.4,)),),
        ),
        3.42271219,
        1e-8,
    ),
    "ruin": (
        unit(
            1.5,
            0.0,
            2.0,
            math.inf,
            nothing,
            core=(0, 10),
            spread=2,
            lower=Wall(0.0),
            upper=Wall(10.0),
            on_exit=lambda t, x: x < 5,
            leaps=(Leap(constant(1.0), stats.expon(), lambda t, x, z: -z),),
        ),
        0.32625462,
        1e-8,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_value_is_within_the_doubt_and_that_is_small(name):
    equation, value, place = KNOWN[name]
    found = solve(equation)
    assert abs(found.value - value) <= found.doubt + place
    assert found.doubt < 1e-5 * max(found.deviation, abs(value))


def below_a_brief_boundary():
    """The chance that B is negative throughout [0.3, 0.3001], by Sheppard's formula."""
    return math.asin(math.sqrt(0.3 / 0.3001)) / math.pi


def passing(t):
    """The density of the time at which B first passes 1."""
    return normal.pdf(t**-0.5) * t**-1.5


def exit_with_a_volley():
    """The mean time to leave ±4, if a jump that ends the path has the rate 1000 on (2, 2.001)."""
    odd = np.arange(1, 4000, 2)
    weights, rates = 4 / np.pi * (-1) ** (odd // 2) / odd, (np.pi * odd / 8) ** 2 / 2
    before, during = -np.expm1(-2 * rates) / rates, -np.expm1(-(rates + 1000) / 1000)
    later = during / (rates + 1000) + (1 - during) / rates
    return weights @ (before + np.exp(-2 * rates) * later)


def in_a_window(low, high, inside, outside):
    return lambda z: np.where((low < z) & (z < high), inside, outside(z))


FAR = {"reach": (-9, 4e6)}
SLIVER = in_a_window(1, 1.0004, 1e4, nothing)
NARROW = {
    "a boundary for a moment": (
        unit(
            0.0,
            1.0,
            0.0,
            payoff=lambda x: 1.0,
            within=lambda t: (-math.inf, 0.0 if 0.3 < t < 0.3001 else math.inf),
            times=(0.3, 0.3001),
            breaks=(0.0, -0.005, -0.02, -0.08, -0.3),
        ),
        below_a_brief_boundary(),
    ),
    "a pulse in a rate, with no horizon": (
        unit(
            0.0,
            1.0,
            0.0,
            math.inf,
            nothing,
            on_exit=clock,
            lower=Wall(-4.0),
            upper=Wall(4.0),
            times=(2, 2.001),
            leaps=(Leap(lambda t, x: 1000.0 * (2 < t < 2.001), 100.0),),
        ),
        exit_with_a_volley(),
    ),
    "a pulse in on_exit": (
        unit(
            0.0,
            1.0,
            0.0,
            payoff=nothing,
            upper=Wall(1.0),
            on_exit=lambda t, x: 1e6 * (0.5 < t < 0.500001),
            times=(0.5, 0.500001),
        ),
        1e6 * integrate.quad(passing, 0.5, 0.500001)[0],
    ),
    "a window in a size": (
        unit(
            lambda t, x: -x,
            1.0,
            0.0,
            leaps=(
                as_stated(1.0, in_a_window(0.3, 0.3001, 1e4, identity))._replace(
                    breaks=(0.3, 0.3001)
                ),
            ),
            **FAR,
        ),
        (1.5 - 0.30005e-4) * -math.expm1(-1),
    ),
    "a window in an effect": (
        unit(
            0.0,
            1.0,
            0.0,
            leaps=(Leap(constant(1.0), normal, lambda t, x, z: SLIVER(z), breaks=(1, 1.0004)),),
            **FAR,
        ),
        1e4 * (normal.cdf(1.0004) - normal.cdf(1)),
    ),
    "a rare size on fixed dates": (
        unit(
            0.0,
            1.0,
            0.0,
            leaps=(Leap(None, stats.bernoulli(5e-7), lambda t, x, z: 1e6 * z, (0.3, 0.6)),),
            **FAR,
        ),
        1.0,
    ),
    "a far tail": (
        unit(
            0.0,
            1.0,
            0.0,
            payoff=lambda x: 1e9 * (x > 6),
            payoff_breaks=(6,),
            breaks=tuple(np.arange(2, 7.5, 0.5)),
            times=tuple(np.arange(1, 8) / 8),
        ),
        1e9 * normal.sf(6),
    ),
    # What was earned on a date is lost on exit, so the coupon of 1 needs survival to the end.
    "a date before an exit": (
        unit(0.0, 1.0, 0.0, payoff=nothing, upper=Wall(1.0), dates=(Date(0.5, lambda x: 1.0),)),
        2 * normal.cdf(1) - 1,
    ),
}


@pytest.mark.parametrize("name", NARROW)
def test_a_narrow_feature_has_its_closed_form(name):
    equation, value = NARROW[name]
    found = solve(replace(equation, enough=1e-5))
    assert abs(found.value - value) <= found.doubt + 1e-7 < 1e-3  # a tenth of what is asked


def test_a_digital_has_its_delta_and_its_deviation():
    found = solve(stock(0.05, -0.2, 1.0, lambda x: x > 100, (100,)))
    chance = normal.cdf(0.15)
    assert found.value == pytest.approx(chance, abs=1e-8)
    assert abs(found.slope - normal.pdf(0.15) / 20) <= found.slope_doubt < 1e-6
    assert found.deviation == pytest.approx(math.sqrt(chance * (1 - chance)))


def test_the_slope_beside_a_moving_wall_is_in_the_state_s_own_units():
    def survival(x0):
        """Below the line 1 + t/2, by Bachelier and Lévy's formula."""
        return normal.cdf(1.5 - x0) - math.exp(x0 - 1) * normal.cdf(x0 - 0.5)

    found = solve(unit(0.0, 1.0, 0.2, payoff=lambda x: 1.0, upper=Wall(lambda t: 1 + t / 2)))
    assert found.value == pytest.approx(survival(0.2), abs=1e-7)
    assert found.slope == pytest.approx((survival(0.20001) - survival(0.19999)) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in CASES if name != "Pendulum"])
def test_the_values_of_the_race_against_the_expert(name):
    case = CASES[name]
    drift, diffusion, x0, horizon, payoff, _ = case.expert
    equation = unit(drift, diffusion, x0, horizon, payoff, core=(-2, 3))
    if name == "Volatility table":
        breaks = tuple(np.linspace(20, 300, 15))
        equation = stock(0.0, 0.0, 1.0, payoff, (100,), breaks=breaks, reach=(0, 5000))
        equation = Equation(**(vars(equation) | {"diffusion": diffusion}))
    assert solve(equation).value == pytest.approx(case.value, abs=case.errors[1] / 20)
