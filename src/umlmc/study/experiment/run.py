"""Simulate one shard: some runs of every estimator and scheme, for one model at one n."""

import argparse
import platform
import subprocess
import time
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from umlmc.study.experiment import measurements
from umlmc.study.experiment.settings import Settings
from umlmc.study.experiment.shards import origin, write_shard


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
    settings = Settings.read(arguments.settings)
    cells = measurements.cells(settings, made_by["tuning"], arguments.scale, arguments.n, runs)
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
