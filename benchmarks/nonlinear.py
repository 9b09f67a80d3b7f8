"""umlmc against an expert's NumPy on nonlinear SDEs: one core, warm, and in one run.

The expert's settings were found with the answer in hand, and are kept in contest/settings.json.
umlmc has its defaults.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy reads them

import argparse
import json
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import numba
import numpy as np
from contest import expert, tuning
from contest.equations import CASES
from contest.results import digits
from reporting import begin, row

import umlmc
from umlmc.numerics.lanes import aligned
from umlmc.sde.kernels.binding import advance

SETTINGS = Path(__file__).parent / "contest" / "settings.json"
FEW = 3  # seeds, for a time that hardly depends on the seed
TILE, PIECE = 128, 16  # paths and steps in a call of the bare kernel, as in the driver


class Timing(NamedTuple):
    seconds: float
    rmse: float
    runs: int


def timed(function, *arguments, **keywords):
    start = time.process_time()
    answer = function(*arguments, **keywords)
    return time.process_time() - start, answer


def in_turns(contestants, exact, seeds, patience):
    """Each runs every seed in turn, so that a slow minute hits all, until its seconds are used."""
    runs = [[] for _ in contestants]
    for seed in range(seeds):
        for run, done in zip(contestants, runs, strict=True):
            if sum(seconds for seconds, _ in done) < patience:
                done.append(timed(run, seed))
    columns = (np.transpose(done) for done in runs)
    return [Timing(median(t), np.mean((v - exact) ** 2) ** 0.5, len(t)) for t, v in columns]


@numba.njit
def _advance_often(step, numbers, start, x, dw, h, calls):
    for _ in range(calls):
        for index in range(len(start)):
            for path in range(x.shape[1]):
                x[index, path] = start[index]
        advance(step, numbers, x, dw, 0.0, h, 0)


def kernel_nanoseconds(problem, horizon, calls=200):
    """A step of the problem's kernel alone, on increments that are in the cache."""
    kernels, h = problem.compiled.kernels[0], horizon / PIECE
    x = aligned(len(kernels.start) * TILE).reshape(-1, TILE)
    dw = aligned(PIECE * problem.scheme.programs.factors * TILE).reshape(PIECE, -1, TILE)
    dw[:] = np.random.default_rng(0).normal(0, h**0.5, dw.shape)
    run = partial(_advance_often, kernels.step, kernels.numbers, kernels.start, x, dw, h, calls)
    return 1e9 * min(timed(run)[0] for _ in range(5)) / (calls * PIECE * TILE)


def anatomy(problem, horizon, tol, seeds):
    """The pilot's share of a call, and nanoseconds a step of the run and of its kernel."""
    shares, steps = [], []
    for seed in range(seeds):
        pilot, plan = timed(umlmc.plan, problem, tol=tol, rng=seed, workers=1)
        run, result = timed(umlmc.estimate, problem, plan=plan, rng=seed, workers=1, progress=False)
        shares.append(pilot / (pilot + run))
        steps.append(1e9 * run / result.cost)
    kernel = kernel_nanoseconds(plan.adaptation.of(problem), horizon)
    return f"{median(shares):.0%}", digits(median(steps)), digits(kernel)


def contest(name, problem, tol, settings, given):
    """Print a row, and return the expert's times over ours: bare, with an error bar, checked."""
    case = CASES[name]

    def ours(seed):
        return umlmc.estimate(problem, tol=tol, rng=seed, workers=1, progress=False).mean

    def anew(seed):
        made = umlmc.SDE(*case.arguments)
        return umlmc.estimate(made, tol=tol, rng=seed, workers=1, progress=False)

    theirs = partial(expert.value, case.expert, **settings["value"])
    for warm_up in (ours, theirs):
        warm_up(given.seeds)
    we, they = in_turns((ours, theirs), case.value, given.seeds, given.patience)
    careful = [
        median(timed(run, case.expert, seed, **settings["error bar"])[0] for seed in range(FEW))
        for run in (expert.with_error_bar, expert.with_bias_checked)
    ]
    few = FEW if we.runs == given.seeds else 1
    times = (they.seconds, *careful)
    row(
        name,
        f"{tol:.0e}",
        digits(1e3 * we.seconds),
        digits(1e3 * median(timed(anew, seed)[0] for seed in range(few))),
        f"{we.rmse:.1e}" + (f" ({we.runs} runs)" if we.runs < given.seeds else ""),
        *anatomy(problem, case.expert.horizon, tol, few),
        f"{they.rmse:.1e}" + (f" ({they.runs} runs)" if they.runs < given.seeds else ""),
        *(f"{digits(1e3 * each)} ({digits(each / we.seconds)}×)" for each in times),
    )
    return [each / we.seconds for each in times]


def search_again(names):
    kept = json.loads(SETTINGS.read_text()) if SETTINGS.exists() else {}
    for name in names:
        case = CASES[name]
        kept[name] = tuning.search(case.expert, case.value, case.errors)
        print(name, kept[name], flush=True)
        SETTINGS.write_text(json.dumps(kept, indent=2) + "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the problems named by one of these")
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--patience", type=float, default=3, help="seconds, for a row's seeds")
    parser.add_argument("--search", action="store_true", help="tune the expert, for some minutes")
    given = parser.parse_args()
    names = [n for n in CASES if any(w.lower() in n.lower() for w in given.words or [""])]
    if not names:
        parser.error(f"the problems are: {', '.join(CASES)}")
    if given.search:
        return search_again(names)
    settings, looser, tighter = json.loads(SETTINGS.read_text()), [], []
    print(f"umlmc {umlmc.__version__}; medians of {given.seeds} seeds; above 1× umlmc is faster")
    begin(
        *("Problem", "Error", "umlmc, ms", "With SDE(…) too"),
        *("RMSE", "Pilot", "Run, ns a step", "Kernel, ns"),
        *("Expert's RMSE", "Expert, ms", "With an error bar", "And its bias checked"),
    )
    for name in names:
        problem = umlmc.SDE(*CASES[name].arguments)
        for tol, ratios in zip(CASES[name].errors, (looser, tighter), strict=True):
            ratios.append(contest(name, problem, tol, settings[name][f"{tol:.0e}"], given))
    print()
    for which, ratios in (("tighter", tighter), ("looser", looser)):
        bare, barred, checked = (digits(geometric_mean(each)) for each in np.transpose(ratios))
        print(
            f"At the {which} error the geometric mean is {bare}×, and the least "
            f"{digits(min(each[0] for each in ratios))}×. It is {barred}× with an error bar, "
            f"and {checked}× with the bias checked."
        )


if __name__ == "__main__":
    main()
