"""Find the value of each problem of `cells.py` without umlmc, and write cell_values.json.

The models are stated again here, so that a misread argument shows. A value comes from the backward
equation or a Fourier integral where one applies, and otherwise from a simulation. That is Euler's
scheme with Brownian bridges between the steps, extrapolated from 32 and 64 steps. Where there are
both, they must agree, which checks the simulation's bias. It takes about three minutes.
"""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from generated.pde.backward import solve
from generated.pde.equation import Date, Equation, Wall, uniform_values
from generated.pde.leaps import Leap
from scipy import integrate, stats

PATHS, CHUNK, STEPS = 2**21, 2**13, 64
WIDTH = 0.04  # of a difference in x0
BARRIER, LOWER, UPPER, MIRROR = 1.4, 0.8, 1.3, 0.9
JUMP_MEAN, JUMP_SIGMA = -0.1, 0.15  # at a rate of 1
COMPENSATOR = math.expm1(JUMP_MEAN + JUMP_SIGMA**2 / 2)
RATE, KAPPA, THETA, SIGMA, RHO = 0.05, 5.0, 0.04, 0.25, -0.5


class Model(NamedTuple):
    """On [0, 1]. The functions take x as (components, paths), and a uniform on [0.5, 1.5]."""

    drift: Callable
    diffusion: Callable  # each component has its own Brownian motion
    x0: tuple = (1.0,)
    effect: Callable | None = None  # of a jump, given x and z
    rate: float = 0.0  # at which an option is discounted
    rho: float = 0.0
    random: bool = False  # whether the drift reads that uniform
    transform: Callable | None = None  # log E exp(iu log X), if X is in proportion to x0


def _heston_transform(u):
    b = KAPPA - 1j * RHO * SIGMA * u
    d = np.sqrt(b * b + SIGMA**2 * (u * u + 1j * u))
    g, decay = (b - d) / (b + d), np.exp(-d)
    of_theta = KAPPA * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
    of_start = (b - d) * (1 - decay) / (1 - g * decay)
    return 1j * u * RATE + THETA * (of_theta + of_start) / SIGMA**2  # V starts at θ


def _with_price_jumps(model):
    price = np.eye(len(model.x0))[:, :1]

    def transform(u):
        jumps = np.exp(1j * u * JUMP_MEAN - (JUMP_SIGMA * u) ** 2 / 2) - 1
        return model.transform(u) + jumps - 1j * u * COMPENSATOR

    return model._replace(
        drift=lambda x, a: model.drift(x, a) - COMPENSATOR * price * x,
        effect=lambda x, z: price * x * np.expm1(z),
        transform=transform,
    )


SCALAR = Model(lambda x, a: np.sin(1 - x), lambda x: 0.4 + 0.1 * np.cos(x))
SYSTEM = Model(lambda x, a: np.sin(x[::-1] - x), lambda x: 0.4 + 0 * x, (1.0, 1.2))
GBM = Model(
    lambda x, a: RATE * x,
    lambda x: 0.2 * x,
    rate=RATE,
    transform=lambda u: 1j * u * (RATE - 0.02) - 0.02 * u * u,
)
HESTON = Model(
    lambda x, a: np.array([RATE * x[0], KAPPA * (THETA - x[1])]),
    lambda x: np.sqrt(np.maximum(x[1], 1e-12)) * np.array([x[0], SIGMA + 0 * x[1]]),
    (1.0, THETA),
    rate=RATE,
    rho=RHO,
    transform=_heston_transform,
)
MODELS = {
    "A scalar `SDE`": SCALAR,
    "… with a random parameter": Model(
        lambda x, a: np.sin(a - x), lambda x: 0.4 + 0 * x, random=True
    ),
    "… with jumps": SCALAR._replace(effect=lambda x, z: z + 0 * x),
    "A system with additive noise": SYSTEM,
    "… with jumps too": SYSTEM._replace(effect=lambda x, z: z + 0 * x),
    "A system whose noises do not commute": SYSTEM._replace(
        diffusion=lambda x: 0.4 + np.cos(x[::-1]) / 5
    ),
    "`gbm`": GBM,
    "`gbm` with jumps": _with_price_jumps(GBM),
    "`cir`, with zero out of reach": Model(
        lambda x, a: 1 - x, lambda x: 0.5 * np.sqrt(np.maximum(x, 1e-12)), rate=RATE
    ),
    "`heston`": HESTON,
    "`heston` with jumps": _with_price_jumps(HESTON),
}


def _crossing(start, end, variance):
    """The chance that a Brownian bridge between these distances from a boundary meets it."""
    return np.exp(np.maximum(-2 * np.maximum(start, 0) * np.maximum(end, 0) / variance, -50))


def payoffs(model, a, noise, jumps, exponentials):
    """On one mesh. A step's jumps come at its end, which is a bias of the first order too."""
    h, x = 1 / len(noise), np.repeat(np.array(model.x0)[:, None], len(a), axis=1)
    mean, lowest, below_barrier, inside, paid = 0.0, x[0], 1.0, 1.0, 0.0
    for k, (dw, z, exponential) in enumerate(zip(noise, jumps, exponentials, strict=True)):
        diffusion = model.diffusion(x)
        moved = x + h * model.drift(x, a) + diffusion * dw
        start, end, variance = x[0], moved[0], h * diffusion[0] ** 2
        mean += h * (start + end) / 2
        dip = np.sqrt((end - start) ** 2 + 2 * variance * exponential)
        lowest = np.minimum(lowest, (start + end - dip) / 2)
        below_barrier *= 1 - _crossing(BARRIER - start, BARRIER - end, variance)
        for place, side in ((LOWER, 1), (UPPER, -1)):
            leaves = inside * _crossing(side * (start - place), side * (end - place), variance)
            paid, inside = paid + leaves * ((k + 0.5) * h + place), inside - leaves
        x = moved
        if model.effect:
            x = x + model.effect(x, z)
            leaves = inside * ((x[0] <= LOWER) | (x[0] >= UPPER))
            paid, inside = paid + leaves * ((k + 1) * h + x[0]), inside - leaves
        if 2 * (k + 1) == len(noise):
            was_above = x[0] > 1
    last, discount = x[0], math.exp(-model.rate)
    return {
        "asian": discount * np.maximum(mean - 1, 0),
        "lookback": discount * np.maximum(last - lowest, 0),
        "barrier": discount * below_barrier * (last < BARRIER) * np.maximum(last - 1, 0),
        "early": was_above * last,
        "absorb": paid + inside * last,
    }


def _inputs(model, rng):
    """The increments of the Brownian motions, and the sum of the jumps' sizes, in each step."""
    jumps = np.zeros((STEPS, CHUNK))
    noise = rng.standard_normal((STEPS, len(model.x0), CHUNK)) / math.sqrt(STEPS)
    if model.rho:
        noise[:, 1] = model.rho * noise[:, 0] + math.sqrt(1 - model.rho**2) * noise[:, 1]
    if model.effect:
        places = rng.integers(jumps.size, size=rng.poisson(CHUNK))
        np.add.at(jumps.ravel(), places, rng.normal(JUMP_MEAN, JUMP_SIGMA, len(places)))
    return noise, jumps


def _extrapolated(model, rng):
    a, (noise, jumps) = rng.uniform(0.5, 1.5, CHUNK), _inputs(model, rng)
    exponentials = rng.standard_exponential((STEPS, CHUNK))
    fine = payoffs(model, a, noise, jumps, exponentials)
    halved = (each[::2] + each[1::2] for each in (noise, jumps))
    coarse = payoffs(model, a, *halved, exponentials[::2])
    return {name: np.mean(2 * fine[name] - coarse[name]) for name in fine}


def simulated(model, rng):
    chunks = [_extrapolated(model, rng) for _ in range(PATHS // CHUNK)]
    means = {name: [each[name] for each in chunks] for name in chunks[0]}
    return {name: (np.mean(each), stats.sem(each), "simulation") for name, each in means.items()}


def _smoothed(model, x0, noise, jumps):
    """A call and a digital, with the last step's noise integrated out."""
    h, x = 1 / len(noise), np.repeat(np.array(x0)[:, None], CHUNK, axis=1)
    for k, (dw, z) in enumerate(zip(noise, jumps, strict=True)):
        diffusion = model.diffusion(x)
        x = x + h * model.drift(x, 1.0) + diffusion * dw * (k + 1 < len(noise))
        if model.effect:
            x = x + model.effect(x, z)
    deviation = diffusion[0] * math.sqrt(h)
    d = (x[0] - 1) / deviation
    return np.mean([deviation * (d * stats.norm.cdf(d) + stats.norm.pdf(d)), stats.norm.cdf(d)], 1)


def differenced(model, rng):
    """A system's derivatives in its first component's start, by differences on common noise."""
    found, starts = [], [np.add(model.x0, (k * WIDTH, 0)) for k in (-1, 0, 1)]
    for _ in range(PATHS // CHUNK // 2):
        fine = _inputs(model, rng)
        coarse = [each[::2] + each[1::2] for each in fine]
        low, middle, high = (
            2 * _smoothed(model, x0, *fine) - _smoothed(model, x0, *coarse) for x0 in starts
        )
        found.append([(high - 2 * middle + low)[0] / WIDTH**2, (high - low)[1] / (2 * WIDTH)])
    columns = zip(("gamma", "digital's delta"), np.transpose(found), strict=True)
    return {name: (np.mean(each), stats.sem(each), "simulation") for name, each in columns}


def _equation(model):
    def on_line(function):
        return lambda t, x, *rest: function(np.atleast_2d(x), *rest)[0].reshape(np.shape(x))

    drift, diffusion = on_line(model.drift), on_line(model.diffusion)
    positive = model.rate > 0  # a price, or CIR
    size = stats.norm(JUMP_MEAN, JUMP_SIGMA)
    leap = Leap(lambda t, x: 1.0, size, lambda t, x, z: np.ravel(model.effect(x, z)))
    return Equation(
        drift=lambda t, x: drift(t, x, 1.0),
        diffusion=diffusion,
        x0=1.0,
        horizon=1.0,
        payoff=lambda x: x,
        core=(0.3, 2.0),
        reach=(0.0 if positive else -4.0, 8.0),
        spread=0.2,
        payoff_breaks=(1.0,),
        lower=Wall(0.0, absorbs=False) if positive else None,
        leaps=(leap,) if model.effect else (),
        parameter=uniform_values(0.5, 1.0) if model.random else None,
        given=lambda a: {"drift": lambda t, x: drift(t, x, a)},
    )


def solved(model):
    """A jump past a reflecting boundary lands on it."""
    plain, discount = _equation(model), math.exp(-model.rate)
    call = replace(plain, payoff=lambda x: discount * max(x - 1, 0))
    equations = {
        "barrier": replace(call, upper=Wall(BARRIER)),
        "early": replace(plain, dates=(Date(0.5, lambda x: 0.0, lambda x: x > 1),)),
        "absorb": replace(plain, lower=Wall(LOWER), upper=Wall(UPPER), on_exit=lambda t, x: t + x),
        "reflect": replace(plain, lower=Wall(MIRROR, absorbs=False)),
    }
    found = {name: (*solve(each)[:2], "PDE") for name, each in equations.items()}
    digital = solve(replace(plain, payoff=lambda x: discount * (x > 1)))
    slopes = {shift: solve(replace(call, x0=1 + shift / 500)).slope for shift in (-2, -1, 1, 2)}
    narrow, wide = (250 * (slopes[k] - slopes[-k]) / k for k in (1, 2))
    return found | {
        "gamma": (narrow + (narrow - wide) / 3, abs(narrow - wide), "PDE"),
        "digital's delta": (digital.slope, digital.slope_doubt, "PDE"),
    }


def transformed(model):
    """At x0 = strike = 1, both derivatives are the discounted density of log X at 0."""
    integral, error = integrate.quad(lambda u: np.exp(model.transform(u)).real, 0, 400, limit=200)
    value = math.exp(-model.rate) * integral / math.pi
    return dict.fromkeys(("gamma", "digital's delta"), (value, error, "Fourier"))


def values(model, rng):
    found = simulated(model, rng)
    if len(model.x0) > 1 and not model.transform:
        found |= differenced(model, np.random.default_rng(2))
    sharper = [solved(model)] if len(model.x0) == 1 else []
    for each in sharper + ([transformed(model)] if model.transform else []):
        for name in sorted(each.keys() & found.keys()):
            (old, old_error, how), (new, new_error, _) = found[name], each[name]
            off = (old - new) / math.hypot(old_error, new_error)
            print(f"    {name}: the {how} is {off:.1f} errors off", flush=True)
            if not abs(off) < 4:
                raise SystemExit(f"two methods disagree: {found[name]} and {each[name]}")
        found |= each
    return {
        name: {"value": round(float(value), 8), "error": float(f"{error:.2g}"), "from": how}
        for name, (value, error, how) in found.items()
    }


def main():
    rng, found = np.random.default_rng(1), {}
    for row, model in MODELS.items():
        print(row, flush=True)
        found[row] = values(model, rng)
    text = json.dumps(found, indent=1, ensure_ascii=False)
    Path(__file__).with_suffix(".json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
