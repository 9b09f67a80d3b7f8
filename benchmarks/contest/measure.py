"""Measure one entry in this process, which must be new, and print the figures as JSON.

Only the standard library is imported here, so that each contestant pays for its own imports.
"""

import importlib
import json
import os
import sys
import time
import warnings
from pathlib import Path
from statistics import fmean, median

from contest.entries import ENTRIES, EXACT


def timed(estimate, seed):
    start = time.process_time()
    value, error = estimate(seed)
    return float(value), error, time.process_time() - start


def extrapolated(entry, runs):
    """How many times longer a run would be, were its standard error the target."""
    variance = fmean(error**2 for _, error, _ in runs)
    miss = fmean(value for value, _, _ in runs) - EXACT[entry.problem]
    if abs(miss) > 5 * (variance / len(runs)) ** 0.5 + entry.tol:
        raise SystemExit(f"{entry.method} is out by {miss:.1e}, so it cannot be extrapolated")
    return variance / entry.tol**2


def measure(entry, count):
    module, function = entry.function.split(".")
    estimate = getattr(importlib.import_module(f"contest.{module}"), function)(**entry.settings)
    first = timed(estimate, 1)
    cold = time.process_time() + os.times().children_user + os.times().children_system
    later = {seed: timed(estimate, seed) for seed in range(2, count + 1)}
    # A seed may be the first to need some kernel. One that is slow by nature is slow again.
    usual = median(run[2] for run in later.values()) if later else None
    warm = [timed(estimate, seed) if run[2] > 3 * usual else run for seed, run in later.items()]
    runs = [first, *warm]
    seconds = fmean(run[2] for run in warm or runs)
    rmse = fmean((run[0] - EXACT[entry.problem]) ** 2 for run in runs) ** 0.5
    if entry.extrapolated:
        more = seconds * (extrapolated(entry, runs) - 1)
        seconds, cold, rmse = seconds + more, cold + more, entry.tol
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return {"rmse": rmse, "warm_seconds": seconds, "cold_seconds": cold, "peak_mb": peak}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    index, count = map(int, sys.argv[1:])
    print(json.dumps(measure(ENTRIES[index], count)))
