"""The wall time of a new process, with an empty cache and with a warm one."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from reporting import begin, row

COMMAND = "import sys; from umlmc.cli import main; sys.exit(main())"
WELL = (
    "import umlmc; umlmc.estimate("
    "umlmc.SDE(lambda t, x: x - x**3, 0.7, 1.0, 2, lambda x: x * x), tol=1e-3, rng=1)"
)
PROGRAMS = {
    "`umlmc estimate heston --tol 1e-4`": [COMMAND, "estimate", "heston", "--tol=1e-4", "--seed=1"],
    "The double well, to 1e-3": [WELL],
    "`umlmc --help`": [COMMAND, "--help"],
}
# Both are run loosely, so that what is timed is the start.
BUILT_IN = "import umlmc; umlmc.estimate(umlmc.models.gbm(), tol=1e-2, rng=1)"
OWN = (
    "import math, umlmc; umlmc.estimate(umlmc.SDE(lambda t, x: math.sin(x), "
    "lambda t, x: 0.5 + 0.2 * math.cos(x), 1.0, payoff=lambda x: x * x), tol=1e-2, rng=1)"
)
TURNS, WARM = 3, 3


def wall_time(source, program, cache):
    folders = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
    start = time.perf_counter()
    command = [sys.executable, "-c", *program]
    subprocess.run(command, env=os.environ | folders, check=True, capture_output=True)
    return time.perf_counter() - start


def first_and_later(source, program):
    """With an empty cache, and then with what that left in it."""
    with tempfile.TemporaryDirectory() as cache:
        times = [wall_time(source, program, cache) for _ in range(1 + WARM)]
    return times[0], median(times[1:])


def own_against_built_in(source):
    with tempfile.TemporaryDirectory() as cache:
        turns = [
            [wall_time(source, [program], cache) for program in (OWN, BUILT_IN)]
            for _ in range(1 + TURNS * WARM)
        ]
    own, built_in = (median(times) for times in zip(*turns[1:], strict=True))
    begin("A warm new process", "A user's SDE, s", "A built-in model, s", "Ratio")
    row(f"Medians of {TURNS * WARM}", f"{own:.2f}", f"{built_in:.2f}", f"{own / built_in:.2f}")


def main():
    source = Path(__file__).resolve().parents[1] / "src"
    compileall.compile_dir(source, quiet=2)  # as pip does
    begin("Program", "Empty cache, s", "Warm, s")
    for name, program in PROGRAMS.items():
        turns = [first_and_later(source, program) for _ in range(TURNS)]
        row(name, *(f"{median(times):.2g}" for times in zip(*turns, strict=True)))
    print()
    own_against_built_in(source)


if __name__ == "__main__":
    main()
