"""Simulate one shard: some runs of every estimator and scheme, for one model at one n."""

import argparse
import platform
import subprocess
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name

from umlmc._jit import Floats, Ints
from umlmc.replication import replicate
from umlmc.study.settings import Settings, read_designs
from umlmc.study.shards import Cells, origin, write_shard

SCHEMES = ("mlmc", "iid", "stratified", "residual", "systematic")


def _sums(e: Floats, c: Floats, deepest: Ints) -> Floats:
    columns = (np.ones_like(e), e, e**2, e**3, e**4, c, c**2, c * e, c * e**2)  # shards.COLUMNS
    return np.stack([np.bincount(deepest, column) for column in columns], axis=1).astype(float)


def simulate(made_by: dict[str, Any], runs: range) -> Cells:
    """The numbers depend on the arguments alone, not on what else runs, or where."""
    settings, tuning, n = Settings(**made_by["settings"]), made_by["tuning"], made_by["n"]
    designs = [replace(d, n=n, scheme=scheme) for d in read_designs(tuning) for scheme in SCHEMES]
    rng = settings.stream("runs", made_by["scale"], n, runs.start)
    results = replicate(settings.load_problem(), designs, len(runs), rng=rng)
    return {
        f"{design.estimator}/{design.scheme}": _sums(estimates - tuning["centre"], costs, deepest)
        for design, estimates, costs, deepest in zip(designs, *results, strict=True)
    }


def _commit() -> str:
    command = ["git", "describe", "--always", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("settings", "tuning", "output"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--scale", required=True, help="each scale has its own random streams")
    for name in ("--n", "--start", "--stop"):
        parser.add_argument(name, type=int, required=True)
    arguments = parser.parse_args()
    made_by = origin(arguments.settings, arguments.tuning, arguments.scale, arguments.n)
    runs = range(arguments.start, arguments.stop)
    cells = simulate(made_by, runs)
    machine = {
        "commit": _commit(),
        "cpu": get_host_cpu_name(),
        "cpu_seconds": time.process_time(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "numba")},
    }
    write_shard(arguments.output, made_by, runs, cells, machine)
    print(f"{len(runs)} runs at n = {arguments.n} in {time.process_time():.1f} s of CPU time")


if __name__ == "__main__":
    main()
