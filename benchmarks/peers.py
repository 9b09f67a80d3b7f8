"""umlmc beside its peers, at equal accuracy on one core. For Linux.

Install the peers first: ./run pip install --editable ".[peers]". Each row is saved to the CSV file
as soon as it is measured, and `peers_plot.py` draws the picture from that file.
"""

import argparse
import compileall
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from contest import results
from contest.entries import ENTRIES
from llvmlite.binding import get_host_cpu_name

import umlmc

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ONE_THREAD["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"


def describe(entry):
    """The columns that say what was run. A saved row counts only if they all still agree."""
    return {
        "problem": entry.problem,
        "tol": f"{entry.tol:g}",
        "method": entry.method,
        "settings": entry.note,
        "error_bar": entry.error_bar,
        "runs": str(entry.runs),
        "extrapolated": "yes" if entry.extrapolated else "no",
        "in_table": "yes" if entry.in_table else "no",
    }


def in_new_process(entry, runs, cache):
    command = [sys.executable, "-m", "contest.measure", str(ENTRIES.index(entry)), str(runs)]
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    environment = os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": path}
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def measure(entry, cache):
    first = ""
    if entry.peer == results.OURS and entry.in_table:
        shutil.rmtree(cache)
        Path(cache).mkdir()
        first = f"{in_new_process(entry, 1, cache)['cold_seconds']:.4g}"
    figures = {name: f"{x:.4g}" for name, x in in_new_process(entry, entry.runs, cache).items()}
    if not entry.in_table:  # umlmc's cache may have lacked a kernel
        figures["cold_seconds"] = ""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    machine = f"{get_host_cpu_name()}, Python {platform.python_version()}, {packages}"
    return describe(entry) | figures | {"first_seconds": first, "machine": machine}


def run(path, again):
    """Measure the peers named in `again` afresh or, if there are none, the missing rows."""
    saved = results.read(path) if path.exists() else []
    records = [
        next((record for record in saved if describe(entry).items() <= record.items()), None)
        if entry.peer not in again
        else None
        for entry in ENTRIES
    ]
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    # pip leaves the peers with bytecode, which an editable installation may lack.
    compileall.compile_dir(Path(umlmc.__file__).parent, quiet=2)
    with tempfile.TemporaryDirectory() as cache:
        for index, entry in enumerate(ENTRIES):
            if entry.peer in again if again else records[index] is None:
                print(f"{entry.problem}, {entry.tol:.0e}: {entry.method}", file=sys.stderr)
                records[index] = measure(entry, cache)
                results.write(path, list(filter(None, records)))


def main():
    peers = list(dict.fromkeys(entry.peer for entry in ENTRIES))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=Path, default=results.CSV, help="default: figures/peers.csv")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", nargs="+", choices=peers, help="measure these, keep the rest")
    choice.add_argument("--resume", action="store_true", help="measure only the missing rows")
    choice.add_argument("--table", action="store_true", help="measure nothing")
    arguments = parser.parse_args()
    if not arguments.table:
        run(arguments.csv, [] if arguments.resume else arguments.only or peers)
    elif not arguments.csv.exists():
        parser.error(f"{arguments.csv} does not exist")
    results.print_table(results.read(arguments.csv))


if __name__ == "__main__":
    main()
