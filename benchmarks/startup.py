"""The wall time of a new process, beside another release's in the same run.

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
TURNS, WARM = 3, 3


def first_and_later(source, program):
    """With an empty cache, and then with what that left in it."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
        for _ in range(1 + WARM):
            start = time.perf_counter()
            command = [sys.executable, "-c", *program]
            subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return times[0], median(times[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the src folder of another release")
    sources = Path(__file__).resolve().parents[1] / "src", parser.parse_args().other
    for source in sources:
        compileall.compile_dir(source, quiet=2)  # as pip does
    begin("Program", "Cache", "Time, s", "The other, s", "Ratio")
    for name, program in PROGRAMS.items():
        turns = [[first_and_later(source, program) for source in sources] for _ in range(TURNS)]
        for index, cache in enumerate(("empty", "warm")):
            ours, other = (median(turn[side][index] for turn in turns) for side in (0, 1))
            row(name, cache, f"{ours:.2g}", f"{other:.2g}", f"{other / ours:.1f}")


if __name__ == "__main__":
    main()
