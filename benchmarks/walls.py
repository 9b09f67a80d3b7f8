"""Mean exit times on one core, warm, against the loops that people write, and against a PDE solver.

Each loop gets its best step. Its bias is fitted against the right value, which no user would have,
and the run is sized so that the root-mean-square error is the target. A run that would take more
than `MOST_SECONDS` is extrapolated from the measured time of a step, and is marked †.
"""

import argparse
import math
import time
import warnings
from importlib.util import find_spec
from typing import Any, NamedTuple

import numba
import numpy as np
from reporting import begin, row
from scipy.linalg import solve_banded

import umlmc
from umlmc import SDE

MOST_SECONDS = 4.0
SEEDS = 5  # for each of our times, since the cost of a run has a heavy tail
SHIFT = 0.5825971579  # −ζ(1/2)/√(2π): Gobet and Menozzi (2010) move the wall in by this × √h
CALL = {"x0": 100.0, "strike": 100.0, "barrier": 90.0, "rate": 0.05, "sigma": 0.2}


@numba.njit(fastmath=True)
def two_walls(rng, h, paths, shift):
    times, root = np.empty(paths), math.sqrt(h)
    for i in range(paths):
        x, steps = 0.0, 0
        while abs(x) < 1 - shift * root:
            x += h + root * rng.standard_normal()
            steps += 1
        times[i] = steps * h
    return times


@numba.njit(fastmath=True)
def decision(rng, h, paths, shift):
    times, root, last = np.empty(paths), math.sqrt(h), round(4 / h)
    bounds = 0.8 * np.exp(-0.8 * h * np.arange(last + 1)) - shift * root
    for i in range(paths):
        x, steps = 0.0, 0
        while steps < last and abs(x) < bounds[steps]:
            x += (1.2 - 10 * x) * h + root * rng.standard_normal()
            steps += 1
        times[i] = steps * h
    return times


@numba.njit(fastmath=True)
def disc(rng, h, paths, shift):
    times, root = np.empty(paths), math.sqrt(h)
    for i in range(paths):
        x, y, steps = 0.3, 0.0, 0
        while x * x + y * y < (1 - shift * root) ** 2:
            x += root * rng.standard_normal()
            y += root * rng.standard_normal()
            steps += 1
        times[i] = steps * h
    return times


def bands(drift, variance, dx):
    """Of drift·u′ + variance·u″/2 at the inner nodes, as `solve_banded` takes them."""
    diffusive, convective = variance / (2 * dx * dx), drift / (2 * dx)
    upper, lower = np.roll(diffusive + convective, 1), np.roll(diffusive - convective, -1)
    return np.array([upper, np.full(len(drift), -2 * diffusive), lower])


def two_walls_pde(cells):
    ones = np.ones(cells - 1)
    return solve_banded((1, 1), bands(ones, 1.0, 2 / cells), -ones)[cells // 2 - 1]


def decision_pde(cells):
    """Crank–Nicolson backwards, in y = x / bound(t). The first steps are implicit."""
    y, u, h = np.linspace(-1, 1, cells + 1)[1:-1], np.zeros(cells - 1), 4 / cells
    for step in range(cells):
        bound, share = 0.8 * math.exp(-0.8 * (4 - (step + 0.5) * h)), 1 if step < 2 else 0.5
        matrix = -share * h * bands(1.2 / bound - 9.2 * y, bound**-2, 2 / cells)
        matrix[1] += 1
        u += (solve_banded((1, 1), matrix, u + share * h) - u) / share
    return u[cells // 2 - 1]


def disc_pde(cells):
    """In the radius, at the middles of the cells, so that the centre needs no condition."""
    radii = (np.arange(cells) + 0.5) / (cells + 0.5)
    u = solve_banded((1, 1), bands(0.5 / radii, 1.0, 1 / (cells + 0.5)), -np.ones(cells))
    return np.interp(0.3, radii, u)


class Case(NamedTuple):
    problem: Any
    value: float
    loop: Any
    step: float  # at which a loop's bias is measured, and at a quarter of it
    pde: Any


def cases():
    def elapsed(t, x):
        return t

    def bound(t):
        return 0.8 * math.exp(-0.8 * t)

    drifting = SDE(lambda t, x: 1.0, lambda t, x: 1.0, 0, math.inf, absorb=(-1, 1), on_exit=elapsed)
    walls = {"absorb": (lambda t: -bound(t), bound), "on_exit": elapsed}
    deciding = SDE(lambda t, x: 1.2 - 10 * x, lambda t, x: 1.0, 0, 4, 4, **walls)
    walls = {"absorb": lambda t, x: 1 - x @ x, "on_exit": elapsed}
    planar = SDE(lambda t, x: (0, 0), lambda t, x: (1, 1), [0.3, 0], math.inf, **walls)
    return {
        "Two walls": Case(drifting, math.tanh(1), two_walls, 1 / 16, two_walls_pde),
        "Decision": Case(deciding, 0.679704, decision, 1 / 128, decision_pde),
        "Disc": Case(planar, 0.455, disc, 1 / 16, disc_pde),
    }


def timed(function, *arguments, **keywords):
    start = time.process_time()
    value = function(*arguments, **keywords)
    return value, time.process_time() - start


def typical(problem, error):
    """The result and the seconds of the run whose time is the median."""
    options = {"tol": error, "workers": 1, "progress": False}
    runs = [timed(umlmc.estimate, problem, rng=seed, **options) for seed in range(1, SEEDS + 1)]
    return sorted(runs, key=lambda run: run[1])[SEEDS // 2]


class Loop:
    """Euler's scheme, whose bias is c·h^order."""

    def __init__(self, case, shift, order):
        self.case, self.shift, self.order, self.rng = case, shift, order, np.random.default_rng(1)
        case.loop(self.rng, case.step, 1, shift)
        constants = []
        for h in (case.step, case.step / 4):
            times, seconds = timed(case.loop, self.rng, h, int(4e7 * h), shift)
            constants.append(abs(times.mean() - case.value) / h**order)
        self.constant, self.variance = min(constants), times.var()  # the kinder of the two
        self.seconds_a_step = seconds * h / times.sum()

    def run(self, error):
        """Its time, and how that is shown."""
        share = 1 / (1 + 2 * self.order)  # of error², that the bias takes at the best step
        h = min((error * math.sqrt(share) / self.constant) ** (1 / self.order), self.case.step)
        paths = self.variance / ((1 - share) * error**2)
        seconds = paths * self.case.value / h * self.seconds_a_step
        if seconds > MOST_SECONDS:
            return seconds, f"{seconds:.2g}† (h = {h:.1e})"
        seconds = timed(self.case.loop, self.rng, h, int(paths), self.shift)[1]
        return seconds, f"{seconds:.2g} (h = {h:.1e})"


def pde_seconds(case, error):
    """On the first grid that is within the error, as the next is too."""
    cells = 8
    while max(abs(case.pde(n) - case.value) for n in (cells, 2 * cells)) > error:
        cells *= 2
    return timed(lambda: [case.pde(cells) for _ in range(20)])[1] / 20


def exit_times(errors):
    begin(
        "Problem",
        "Error",
        "Ours, s",
        "Off by, s.e.",
        "Euler, s",
        "Ratio",
        "Shifted wall, s",
        "Ratio",
        "PDE, s",
    )
    for name, case in cases().items():
        umlmc.estimate(case.problem, tol=3e-3, rng=0, workers=1)
        loops = Loop(case, 0.0, 0.5), Loop(case, SHIFT, 1.0)
        for error in errors:
            result, ours = typical(case.problem, error)
            cells = []
            for seconds, shown in (loop.run(error) for loop in loops):
                cells += [shown, seconds / ours]
            off = f"{(result.mean - case.value) / result.standard_error:+.1f}"
            row(name, f"{error:.0e}", ours, off, *cells, pde_seconds(case, error))


def against_quantlib(error):
    """Its engine draws the bridge's minimum, which for this model is exact in one step."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(CALL["x0"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, CALL["rate"], days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), CALL["sigma"], days)
        ),
    )
    payoff, end = (
        ql.PlainVanillaPayoff(ql.Option.Call, CALL["strike"]),
        ql.EuropeanExercise(today + 365),
    )
    option = ql.BarrierOption(ql.Barrier.DownOut, CALL["barrier"], 0.0, payoff, end)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    value, formula = timed(option.NPV)
    settings = {"timeSteps": 1, "antitheticVariate": True, "requiredSamples": 10**6, "seed": 1}
    option.setPricingEngine(ql.MCBarrierEngine(process, "pr", **settings))
    seconds = timed(option.NPV)[1] * (option.errorEstimate() / error) ** 2

    problem = umlmc.models.gbm(payoff="down-and-out-call", **CALL)
    umlmc.estimate(problem, tol=10 * error, rng=0, workers=1)
    result, ours = typical(problem, error)
    print()
    begin(
        "Problem",
        "Error",
        "Ours, s",
        "Off by, s.e.",
        "QuantLib's Monte Carlo, s",
        "Ratio",
        "Its formula, s",
    )
    off = f"{(result.mean - value) / result.standard_error:+.1f}"
    row("Down-and-out call", f"{error:.0e}", ours, off, f"{seconds:.2g}†", seconds / ours, formula)


def tolerances(seeds):
    """How often a run ends with the standard error that it was asked for."""
    gbm = {"drift": lambda t, x: 0.05 * x, "diffusion": lambda t, x: 0.2 * x, "x0": 100}
    local = gbm | {"diffusion": lambda t, x: 2 * math.sqrt(max(x, 0.0))}
    call = {"payoff": "call", "strike": 100, "rate": 0.05}
    problems = {
        "Barrier 1% below the start": (
            umlmc.models.gbm(**CALL | {"barrier": 99}, payoff="down-and-out-call"),
            5e-3,
        ),
        "The same, with a diffusion of 2√x": (SDE(**local, **call, absorb=(99, None)), 1e-2),
        "Barriers at 90 and 115": (SDE(**gbm, **call, absorb=(90, 115)), 2e-3),
    }
    print()
    begin("Problem", "Runs", "Within 1.2 × tol", "Warned", "A run, s")
    for name, (problem, tol) in problems.items():
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            results = [umlmc.estimate(problem, tol=tol, rng=k, workers=1) for k in range(seeds)]
        within = np.mean([result.standard_error <= 1.2 * tol for result in results])
        warned = sum(bool(result.warnings) for result in results)
        row(name, seeds, f"{within:.0%}", warned, (time.process_time() - start) / seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--errors", type=float, nargs="*", default=[1e-3, 1e-4])
    parser.add_argument("--seeds", type=int, default=100, help="for the check of the tolerance")
    arguments = parser.parse_args()
    if arguments.errors:
        exit_times(arguments.errors)
    if find_spec("QuantLib"):
        against_quantlib(1e-3)
    if arguments.seeds:
        tolerances(arguments.seeds)
