"""Times for hard problems, on one core and warm: the median and the longest of seven seeds."""

import time
from functools import partial

import numpy as np
from known import CASES, FANG, OPTION, square
from reporting import begin, row

import umlmc
from umlmc import SDE

ESTIMATES = {
    "Fang and Oosterlee's Heston call, to 1e-3": (
        partial(umlmc.models.heston, **FANG, strike=100),
        {"tol": 1e-3},
    ),
    "P(X > 0.5) under OU, to 1e-4": (CASES["probability"].build, {"tol": 1e-4}),
    "A Black–Scholes delta, to 1e-4": (lambda: OPTION().gradient("x0"), {"tol": 1e-4}),
    "A digital worth 4e-8, to 1%": (CASES["far digital"].build, {"rtol": 0.01}),
    "A call worth 5e-5, to 1%": (CASES["far call"].build, {"rtol": 0.01}),
    "P(X > 2) = 3e-7 under OU, to 1%": (CASES["far probability"].build, {"rtol": 0.01}),
}


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def report(name, times, unit="s"):
    row(name, f"{np.median(times):.2g} {unit}", f"{max(times):.2g} {unit}")


def sweep(problem, plan, seed):
    for a in np.linspace(0.5, 2, 1000):
        umlmc.estimate(problem.replace(a=a), plan=plan, rng=seed, workers=1)


def microseconds_a_step(problem):
    problem.prepare()
    return [
        seconds(problem.sample, (-1, 6), 512, np.random.default_rng(1)) / 2**15 * 1e6
        for _ in range(7)
    ]


def main():
    begin("What", "Median", "Longest")
    for name, (build, target) in ESTIMATES.items():
        run = partial(umlmc.estimate, build(), workers=1, **target)
        report(name, [seconds(run, rng=seed) for seed in range(8)][1:])
    ou = SDE(lambda t, x, p: -p.a * x, lambda t, x: 0.5, 1, payoff=square, parameters={"a": 1})
    plan = umlmc.plan(ou, tol=1e-3, rng=0)
    report("`replace`", [1e3 * seconds(ou.replace, a=2) for _ in range(7)], "ms")
    report(
        "1,000 values of a parameter, each to 1e-3", [seconds(sweep, ou, plan, s) for s in range(7)]
    )
    for rows in (16, 64):
        correlation = 0.5 ** np.abs(np.subtract.outer(range(rows), range(rows)))
        make = partial(
            SDE, lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, np.ones(rows), correlation=correlation
        )
        report(f"Making an `SDE` of {rows} correlated rows", [seconds(make) for _ in range(7)])
        report("One step of it", microseconds_a_step(make()), "µs")
    arrays = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, [1, 1])
    tuples = SDE(
        lambda t, x: (0.05 * x[0], 0.05 * x[1]), lambda t, x: (0.2 * x[0], 0.2 * x[1]), [1, 1]
    )
    report(
        "Array arithmetic over tuples", np.divide(*map(microseconds_a_step, (arrays, tuples))), "×"
    )


if __name__ == "__main__":
    main()
