"""The reference of a mixed problem, against a plain simulation of what its source states.

The simulation shares nothing with the solver but the source, the times of its pulses and the values
of its parameter. Narrow features are made wide, so that plain paths meet them. That the solver is
as right when they are narrow is for test_backward.py.
"""

import inspect
import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from generated import source
from generated.kinds import generate
from generated.mixed import narrow, recipe
from generated.mixed.mixture import Mixture
from generated.pde.backward import solve
from helpers import Z

BIAS = 0.02  # of the simulation's steps, over the payoff's deviation


def widen(patch):
    window = Mixture.window_in_time
    patch.setattr(narrow, "_rarity", lambda draft: 0.05)
    patch.setattr(recipe, "COMMONEST", 1.0)
    patch.setattr(recipe, "RAREST", 0.0)
    patch.setattr(Mixture, "window_in_time", lambda self, a, b, end: window(self, 0.04, 0.06, end))


def bound(function, p):
    if not callable(function):
        return lambda *arguments: function
    return partial(function, p=p) if "p" in inspect.signature(function).parameters else function


def drawn(law, size, rng):
    return law.rvs(size, random_state=rng) if hasattr(law, "rvs") else np.full(size, float(law))


def boundaries(given, keyword, p, t):
    """Each side's inward direction and place."""
    pair = zip((1, -1), given.get(keyword, (None, None)), strict=True)
    places = [(inward, float(bound(each, p)(t))) for inward, each in pair if each is not None]
    return [(inward, place) for inward, place in places if math.isfinite(place)]


def simulate(problem, p, size, steps, rng):
    """What each path is paid."""
    given = source.run_for_arrays(problem.source)["make"]()
    drift, diffusion = bound(given["drift"], p), bound(given["diffusion"], p)
    on_exit, leaps = bound(given.get("on_exit", 0.0), p), given.get("jumps", ())
    knots = {0.0, *problem.equation.times, *given.get("dates", ())}
    knots |= {t for leap in leaps for t in leap.times}
    end, scale = given["horizon"], given["horizon"]
    if end == math.inf:
        scale = (problem.equation.spread / float(diffusion(0.0, problem.equation.core[0]))) ** 2
        end = max(knots) + 200 * scale
    grid = [0.0]
    for a, b in pairwise(sorted(knots | {end})):
        grid += np.linspace(a, b, 9 + round(steps * (b - a) / scale))[1:].tolist()
    x, paid = drawn(given["x0"], size, rng), np.zeros(size)
    live, seen = np.arange(size), np.zeros((size, 0))

    def leave(gone, t, where):
        nonlocal x, live
        paid[live[gone]] = on_exit(t, where[gone])
        x, live = x[~gone], live[~gone]

    def leave_if_beyond(t):
        for inward, place in boundaries(given, "absorb", p, t):
            leave(inward * (x - place) <= 0, t, x)

    for start, stop in pairwise(grid):
        h, t, instant = stop - start, (start + stop) / 2, 1e-6 * (stop - start)
        leave_if_beyond(start + instant)
        noise, sigma = math.sqrt(h) * rng.standard_normal(len(x)), diffusion(t, x)
        guess = x + h * drift(t, x) + sigma * noise
        if given.get("calculus") == "stratonovich":
            sigma = (sigma + diffusion(t, guess)) / 2
        y, variance = x + h * (drift(t, x) + drift(t, guess)) / 2 + sigma * noise, h * sigma**2
        where = np.full(len(x), np.nan)
        for keyword in ("reflect", "absorb"):
            ends = (boundaries(given, keyword, p, s) for s in (start + instant, stop - instant))
            for (inward, before), (_, after) in zip(*ends, strict=True):
                a, b = inward * (x - before), inward * (y - after)
                dip = np.sqrt((a - b) ** 2 + 2 * variance * rng.standard_exponential(len(x)))
                overshoot = np.maximum(dip - a - b, 0) / 2  # of the bridge's extreme
                if keyword == "reflect":
                    y = y + inward * overshoot
                else:
                    where[overshoot > 0] = (before + after) / 2
        x = y
        leave(~np.isnan(where), t, where)
        for leap in leaps:
            mean = h * bound(leap.rate, p)(t, x) if leap.rate else 0.0
            counts = rng.poisson(mean, len(x)) + (stop in leap.times)
            while (some := np.flatnonzero(counts > 0)).size:
                x[some] += bound(leap.effect, p)(t, x[some], drawn(leap.size, len(some), rng))
                counts -= 1
            for inward, place in boundaries(given, "reflect", p, stop):
                x = np.where(inward * (x - place) < 0, place, x)
            leave_if_beyond(stop - instant)
        if stop in given.get("dates", ()):
            seen = np.column_stack([seen, np.zeros(size)])
            seen[live, -1] = x
        if not len(x):
            return paid
    payoff = bound(source.run(problem.source)[given["payoff"].__name__], p)
    paid[live] = [payoff(each) for each in (seen[live] if "dates" in given else x).tolist()]
    return paid


def simulated(problem, size, steps):
    rng, mean, variance = np.random.default_rng(1), 0.0, 0.0
    values = list(problem.equation.parameter(3)) if problem.equation.parameter else [(None, 1.0)]
    for k, weight in values:
        paid = simulate(problem, SimpleNamespace(k=k), size // len(values), steps, rng)
        mean, variance = mean + weight * paid.mean(), variance + weight**2 * paid.var() / len(paid)
    return mean, math.sqrt(variance)


def agrees(problem):
    mean, error = simulated(problem, 30_000, 60)
    return abs(mean - solve(problem.equation).value) <= Z * error + BIAS * problem.deviation


@pytest.fixture
def wide(monkeypatch):
    widen(monkeypatch)


# Between them, these seeds have a narrow feature in each function, and every ingredient.
SEEDS = (0, 8, 12, 22, 25, 27, 28, 33, 34, 40, 41, 42)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_reference_is_of_the_problem_that_the_source_states(wide, seed):
    assert agrees(generate("mixed", seed))


def test_those_seeds_have_every_ingredient(wide):
    features = " ".join(" ".join(generate("mixed", seed).features) for seed in SEEDS)
    words = ["absorb", "reflect", "moving", "no horizon", "Poisson", "dates", "Stratonovich"]
    words += ["random start", "random switch", *(f"narrow {name}" for name in narrow.FEATURES)]
    assert [word for word in words if word not in features] == []


@pytest.mark.parametrize(
    ("seed", "mistake"),
    [(25, {"within": lambda t: (-math.inf, math.inf)}), (42, {"leaps": ()}), (27, {"dates": ()})],
)
def test_the_simulation_catches_a_part_that_the_solver_leaves_out(wide, seed, mistake):
    problem = generate("mixed", seed)
    assert not agrees(problem._replace(equation=replace(problem.equation, **mistake)))
