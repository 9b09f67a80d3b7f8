"""umlmc beside QMCPy and QuantLib, at equal accuracy on one core. For Linux.

Install the peers first: ./run pip install --editable ".[peers]". Each contestant has its own
process. A first, small run is timed apart, as start-up. It includes any compilation.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

ASIAN, HESTON = 5.76308790, 0.1045967166
COLUMNS = ("Problem", "Method", "Runs", "Time, s", "RMSE", "Peak MB", "Start-up, s", "Time / ours")


def ours(model, points, tol, seed, **parameters):
    import umlmc

    problem = umlmc.models.BY_NAME[model](**parameters)
    return umlmc.estimate(problem, tol=tol, points=points, rng=seed, workers=1).mean


def qmcpy(method, coarsest, replications, tol, seed):
    import qmcpy

    if replications:
        points = qmcpy.DigitalNetB2(seed=seed, replications=replications)
    else:
        points = qmcpy.IIDStdUniform(seed=seed)
    market = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
    option = qmcpy.FinancialOption(points, "ASIAN", d_coarsest=coarsest, **market)
    return float(getattr(qmcpy, method)(option, rmse_tol=tol).integrate()[0])


def quantlib(points, scheme, steps, paths, seed):
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    flat = (ql.FlatForward(today, rate, ql.Actual365Fixed()) for rate in (0.05, 0.0))
    start, scheme = ql.QuoteHandle(ql.SimpleQuote(1)), getattr(ql.HestonProcess, scheme)
    curves = map(ql.YieldTermStructureHandle, flat)
    process = ql.HestonProcess(*curves, start, 0.04, 5, 0.04, 0.25, -0.5, scheme)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 1)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    settings = {"requiredSamples": paths, "antitheticVariate": points == "pr", "seed": seed}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, points, timeSteps=steps, **settings))
    return option


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def repeated(run, exact, runs, tol):
    warm_up = timed(run, 10 * tol, 1000)[1]
    values, seconds = np.transpose([timed(run, tol, seed + 1) for seed in range(runs)])
    return runs, seconds.mean(), np.mean((values - exact) ** 2) ** 0.5, warm_up


def quantlib_random(tol):
    """The time is extrapolated from short runs, and the error shown is the standard error."""
    warm_up = timed(quantlib("pr", "FullTruncation", 16, 100, 1).NPV)[1]
    options = [quantlib("pr", "FullTruncation", 16, 100_000, seed + 1) for seed in range(3)]
    needed = [timed(option.NPV)[1] * (option.errorEstimate() / tol) ** 2 for option in options]
    return len(options), np.mean(needed), tol, warm_up


def quantlib_sobol(tol):
    """It has no randomisation and no error estimate, so let it see the answer.

    Take the quickest setting whose error is within `tol` at that many paths and twice as many.
    """
    warm_up, found = timed(quantlib("ld", "FullTruncation", 8, 127, 1).NPV)[1], []
    for scheme in ("FullTruncation", "QuadraticExponentialMartingale"):
        for steps in (8, 16):
            before = (np.inf, np.inf)
            for power in range(14, 21):
                value, seconds = timed(quantlib("ld", scheme, steps, 2**power - 1, 1).NPV)
                if max(before[1], abs(value - HESTON)) <= tol:
                    found.append(before)
                    break
                if found and seconds > min(found)[0]:
                    break
                before = (seconds, abs(value - HESTON))
    return 1, *min(found), warm_up


def asian_by_qmcpy(method, coarsest, replications, runs):
    name = f"QMCPy {method}, from {coarsest} steps"
    name += f", {replications} replications" if replications else ""
    return name, partial(repeated, partial(qmcpy, method, coarsest, replications), ASIAN, runs)


def asian_by_us(points):
    run = partial(ours, "gbm", points, x0=100, strike=100, payoff="asian-call")
    return "umlmc", partial(repeated, run, ASIAN, 30)


# QMCPy's settings come from a search over 8, 16 and 32 first steps with nets and lattices, and over
# 1, 2 and 4 with pseudo-random points. The row with 32 replications follows its documentation.
CONTESTS = {
    ("Asian call", 2e-4): [
        asian_by_us("auto"),
        asian_by_qmcpy("CubMLQMCCont", 16, 8, 8),
        asian_by_qmcpy("CubMLQMC", 32, 8, 3),
        asian_by_qmcpy("CubMLQMCCont", 2, 32, 1),
    ],
    ("Asian call, pseudo-random", 2e-3): [
        asian_by_us("random"),
        asian_by_qmcpy("CubMLMCCont", 2, 0, 3),
        asian_by_qmcpy("CubMLMC", 2, 0, 1),
    ],
    ("Heston call", 2e-5): [
        ("umlmc", partial(repeated, partial(ours, "heston", "auto"), HESTON, 30)),
        ("QuantLib, antithetic pseudo-random (extrapolated)", quantlib_random),
        ("QuantLib, Sobol (shown the answer)", quantlib_sobol),
    ],
}


def run_one(contest, contestant):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    (_, tol), contestants = list(CONTESTS.items())[contest]
    measured = contestants[contestant][1](tol)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps([*measured, peak]))


def main():
    from reporting import begin, row

    begin(*COLUMNS)
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    for contest, ((problem, tol), contestants) in enumerate(CONTESTS.items()):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | threads | {"NUMBA_CACHE_DIR": cache}
            for index, (name, _) in enumerate(contestants):
                command = [sys.executable, __file__, "--only", str(contest), str(index)]
                # umlmc runs twice: once to compile into the empty cache, and once to be measured.
                outputs = [
                    json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
                    for _ in range(1 if index else 2)
                ]
                runs, seconds, error, warm_up, peak = outputs[-1]
                start_up = f"{warm_up:.1f}"
                if index == 0:
                    baseline, start_up = seconds, f"{start_up} ({outputs[0][3]:.0f} the first time)"
                cells = (
                    seconds,
                    f"{error:.1e}",
                    round(peak),
                    start_up,
                    f"{seconds / baseline:.0f}",
                )
                row(f"{problem}, {tol:.0e}", name, runs, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", type=int, nargs=2, help=argparse.SUPPRESS)
    only = parser.parse_args().only
    run_one(*only) if only else main()
