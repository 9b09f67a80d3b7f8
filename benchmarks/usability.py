"""Compilation, parallel speed-up and memory, as a user meets them. For Linux."""

import subprocess
import sys
import time

import numpy as np
from reporting import begin, row

import umlmc

GBM = umlmc.models.gbm()
OWN = "umlmc.SDE(lambda t, x: .05 * x, lambda t, x: .2 * x, 1., payoff=lambda x: max(x - 1, 0))"


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def time_ratio(first, second, repeats, **shared):
    """The median over turns of the time that `estimate` takes with `first`, over `second`."""
    turns = [
        [seconds(umlmc.estimate, rng=seed, **shared, **each) for each in (first, second)]
        for seed in range(repeats)
    ]
    return float(np.median(np.divide(*np.transpose(turns))))


def in_new_process(statement):
    """The seconds that `statement` takes once umlmc is imported, and the peak memory in MB."""
    code = (
        f"import time, numpy, umlmc; umlmc.SDE; start = time.perf_counter(); {statement}\n"
        "print(time.perf_counter() - start, open('/proc/self/status').read().split('VmHWM:')[1])"
    )
    took, peak, *_ = subprocess.check_output([sys.executable, "-c", code]).split()
    return float(took), int(peak) / 1024


def main():
    begin("Measurement", "Value")
    own = eval(OWN)
    for points in ("random", "sobol"):
        ratio = time_ratio(
            {"problem": own}, {"problem": GBM}, 7, budget=3e7, points=points, workers=1
        )
        row(f"A user's gBM over the built-in one, {points} points", f"{ratio:.2f}×")
    row("Compiling that SDE, in a new process", f"{in_new_process(OWN)[0]:.1f} s")
    for points, budget in (("random", 2e9), ("sobol", 6e8)):
        shared = {"problem": GBM, "budget": budget, "points": points}
        ratio = time_ratio({"workers": 1}, {"workers": 2}, 7, **shared)
        row(f"Two workers over one, {points} points, budget {budget:.0e}", f"{ratio:.2f}×")
    for budget in ("1e8", "1e9"):
        peak = in_new_process(f"umlmc.estimate(umlmc.models.heston(), budget={budget}, rng=1)")[1]
        row(f"Peak memory, Heston with budget {budget}", f"{peak:.0f} MB")
    deep = "umlmc.models.gbm().sample((25, 26), 1, numpy.random.default_rng(1))"
    row("Peak memory, drawing level 26", f"{in_new_process(deep)[1]:.0f} MB")


if __name__ == "__main__":
    main()
