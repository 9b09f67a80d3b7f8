"""Run `estimate` on problems with known values, over many seeds, and count how it goes wrong.

A silent miss is a run that is over five standard errors off, with no warning. Coverage is that of
the 95% interval among the runs that did not warn, and over all outputs.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from known import CASES
from reporting import begin, row

import umlmc


class Trial(NamedTuple):
    seconds: float
    complaint: str
    refused: bool = False
    covered: float = 0.0
    missed: bool = False
    met: bool = False


@cache
def problem(name):
    made = CASES[name].build()
    made.prepare()
    return made


def trial(name, first, seed):
    warnings.simplefilter("ignore")
    case, made, start = CASES[name], problem(name), time.perf_counter()
    rng = np.random.default_rng([first + seed, *name.encode()])
    try:
        result = umlmc.estimate(made, tol=case.tol, rng=rng, workers=1, progress=False)
    except ValueError as error:
        return Trial(time.perf_counter() - start, str(error), refused=True)
    off = np.abs(result.mean - case.value)
    half = np.hypot(result.confidence_interval().high - result.mean, 1.96 * case.doubt)
    missed = np.any(off > 5 * np.hypot(result.standard_error, case.doubt))
    met = np.max(result.standard_error) <= 1.2 * case.tol
    return Trial(
        result.seconds, " ".join(result.warnings), False, np.mean(off <= half), missed, met
    )


def share(values):
    return f"{np.mean(values):.1%}" if len(values) else "-"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--why", action="store_true", help="show a complaint of each problem")
    given = parser.parse_args()
    begin("Problem", "Refused", "Warned", "Covered", "Silent misses", "Error ≤ 1.2 tol", "Time, s")
    with ProcessPoolExecutor() as pool:
        for name in given.names:
            trials = list(pool.map(partial(trial, name, given.first), range(given.runs)))
            quiet = [each for each in trials if not each.complaint]
            row(
                name + " (slow decay)" * (not CASES[name].ordinary),
                share([each.refused for each in trials]),
                share([bool(each.complaint) and not each.refused for each in trials]),
                share([each.covered for each in quiet]),
                sum(each.missed for each in quiet),
                share([each.met for each in quiet]),
                float(np.median([each.seconds for each in trials])),
            )
            if given.why and len(quiet) < len(trials):
                print(next(each.complaint for each in trials if each.complaint), flush=True)


if __name__ == "__main__":
    main()
