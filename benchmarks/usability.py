"""Parallel speed-up and memory, as a user meets them. For Linux."""

import subprocess
import sys
import time

import numpy as np
from reporting import begin, row

import umlmc

GBM = umlmc.models.gbm()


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


def peak_memory(statement):
    """Of a new process, in MB."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1])"
    code = f"import numpy, umlmc; {statement}; {report}"
    return int(subprocess.check_output([sys.executable, "-c", code]).split()[0]) / 1024


def main():
    begin("Measurement", "Value")
    for points, budget in (("random", 2e9), ("sobol", 6e8)):
        shared = {"problem": GBM, "budget": budget, "points": points}
        ratio = time_ratio({"workers": 1}, {"workers": 2}, 7, **shared)
        row(f"Two workers over one, {points} points, budget {budget:.0e}", f"{ratio:.2f}×")
    for budget in ("1e8", "1e9"):
        peak = peak_memory(f"umlmc.estimate(umlmc.models.heston(), budget={budget}, rng=1)")
        row(f"Peak memory, Heston with budget {budget}", f"{peak:.0f} MB")
    deep = "umlmc.models.gbm().sample((25, 26), 1, numpy.random.default_rng(1))"
    row("Peak memory, drawing level 26", f"{peak_memory(deep):.0f} MB")


if __name__ == "__main__":
    main()
