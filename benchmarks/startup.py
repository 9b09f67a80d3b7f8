"""The wall time of a new process: a user's SDE against a built-in model, or against a release.

For release 0.1.0: git worktree add ../released 82482e4, and give ../released/src.
"""

import argparse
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
README = (
    "import umlmc; umlmc.estimate("
    "umlmc.SDE(lambda t, x: -x, lambda t, x: 0.5, 1.0, payoff=lambda x: x * x), tol=1e-4, rng=1)"
)
PROGRAMS = {
    "`umlmc estimate heston --tol 1e-4`": [COMMAND, "estimate", "heston", "--tol=1e-4", "--seed=1"],
    "The README's example": [README],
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


def against_release(sources):
    begin("Program", "Cache", "Time, s", "The other, s", "Ratio")
    for name, program in PROGRAMS.items():
        turns = [[first_and_later(source, program) for source in sources] for _ in range(TURNS)]
        for index, cache in enumerate(("empty", "warm")):
            ours, other = (median(turn[side][index] for turn in turns) for side in (0, 1))
            row(name, cache, f"{ours:.2g}", f"{other:.2g}", f"{other / ours:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="the src folder of another release")
    ours, other = Path(__file__).resolve().parents[1] / "src", parser.parse_args().other
    compileall.compile_dir(ours, quiet=2)  # as pip does
    own_against_built_in(ours)
    if other:
        compileall.compile_dir(other, quiet=2)
        print()
        against_release((ours, other))


if __name__ == "__main__":
    main()
