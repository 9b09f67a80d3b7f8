"""Record what umlmc does on many problems, and show what moved between two such records.

    snapshots.py take FILE [WORDS ...]      goes on where it stopped; WORDS choose problems by name
    snapshots.py compare BEFORE AFTER [WORDS ...]

The problems are the "yes" cells of the table in docs/limits.md, and those of known.py. Tests see
neither lost efficiency nor changed draws, so take a snapshot before a large change and after it.
Times are of the processor, but a busy machine still stretches them. So each is compared as a
multiple of a fixed piece of work that was timed beside it. If one still looks slow, `take --again`
measures it afresh.
"""

import argparse
import inspect
import json
import math
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import cells
import numpy as np
from known import CASES

import umlmc
from umlmc.support.files import write_atomically

SEEDS = (1, 2, 3)
SLOWER = 1.15
FAR = 4.5  # standard errors
ROUNDING = 1e-7  # of the deviation of a draw
TIMES = ("construction", "replace", "estimate")
_PATIENCE = 0.06  # seconds, after which a timing is not repeated
_STEPS = 2**21  # about the most for the draws of one level


def problems():
    """By name, a function that makes each, and its tolerance."""
    found = {
        f"{row}: {name}": (question.of(row), question.tol)
        for row, said in cells.table().items()
        for name, question in cells.QUESTIONS.items()
        if said[name] == "yes"
    }
    return found | {name: (case.build, case.tol) for name, case in CASES.items()}


def least_time(work, most=15):
    times = []
    while len(times) < 2 or (len(times) < most and sum(times) < _PATIENCE):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _yardstick():
    """Some Python and some arithmetic, as a call of umlmc is."""
    sorted({str(k): k * k for k in range(3000)})
    np.random.default_rng(0).standard_normal(40_000).cumsum()


def summary_of_draws(problem, levels):
    """For each output: the mean and the variance, and the standard error of each."""
    size = 2 ** int(np.clip(math.log2(_STEPS / problem.cost(levels)), 6, 13))
    draws = problem.sample(levels, size, np.random.default_rng(1))[0]
    squares = (draws - draws.mean(axis=1, keepdims=True)) ** 2
    return {
        name: [values.mean(axis=1).tolist(), (values.std(axis=1) / math.sqrt(size)).tolist()]
        for name, values in (("mean", draws), ("variance", squares))
    }


def draws(problem):
    known = problem.known
    low = max(known.min_level, known.safe_level or 0)
    pairs = (-1, low), (low, low + 1), (low + 3, low + 4)
    last = math.inf if known.max_level is None else known.max_level
    return {f"{a} to {b}": summary_of_draws(problem, (a, b)) for a, b in pairs if b <= last}


def replace_time(make, problem):
    """Of a new x0. None for a gradient or a sampler, which is not made from one."""
    function, given, named = make, (), {}
    if isinstance(make, partial):
        function, given, named = make.func, make.args, make.keywords
    arguments = inspect.signature(function).bind(*given, **named)
    arguments.apply_defaults()
    if "x0" not in arguments.arguments:
        return None
    x0 = (np.array(arguments.arguments["x0"]) * (1 + 1e-9)).tolist()
    return least_time(lambda: problem.replace(x0=x0))


def estimates(problem, tol):
    plans = [umlmc.plan(problem, tol=tol, rng=seed, workers=1) for seed in SEEDS]
    run = partial(umlmc.estimate, problem, tol=tol, workers=1, progress=False)
    results, times = [], []
    for seed in SEEDS:
        start = time.process_time()
        results.append(run(rng=seed))
        times.append(time.process_time() - start)
    quickest = min(times)
    if quickest < _PATIENCE:
        quickest = min(quickest, least_time(partial(run, rng=SEEDS[np.argmin(times)])))
    means = np.array([np.ravel(each.mean) for each in results])
    errors = np.array([np.ravel(each.standard_error) for each in results])
    return {
        "cost": median(each.cost + each.pilot_cost for each in plans),
        "estimate": quickest,
        "value": [means.mean(axis=0).tolist(), (np.hypot.reduce(errors) / len(SEEDS)).tolist()],
        "warned": all(each.warnings for each in results),
    }


def record(make, tol):
    """A problem that fails keeps what was measured until then."""
    found, before = {}, least_time(_yardstick, 5)
    try:
        problem = make()
        found["rate"] = problem.known.variance_rate
        found["draws"] = draws(problem)
        # The analysis may be put off until it is needed, and is counted wherever it is done.
        found["construction"] = least_time(lambda: make().known)
        found["replace"] = replace_time(make, problem)
        found |= estimates(problem, tol)
    except Exception as error:
        found["error"] = f"{type(error).__name__}: {error}"
    return found | {"yardstick": (before + least_time(_yardstick, 5)) / 2}


def chosen(names, words):
    return [name for name in names if not words or any(word in name for word in words)]


def take(path, words, again=False):
    records, every = json.loads(path.read_text()) if path.exists() else {}, problems()
    for name in chosen(every, words):
        if again or name not in records:
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                records[name] = found = record(*every[name])
            write_atomically(path, json.dumps(records, indent=1).encode())
            said = found.get("error", "")[:100]
            print(f"{time.process_time() - start:5.1f} s  {name}  {said}", flush=True)


def distance(before, after):
    """Between two pairs of values and standard errors, in the latter. The largest."""
    (old, old_error), (new, new_error) = np.array(before), np.array(after)
    if old.shape != new.shape:
        return math.inf
    error = np.hypot(old_error, new_error) + 1e-13 * np.abs(old) + 1e-300
    return float(np.max(np.nan_to_num(np.abs(new - old) / error, nan=math.inf)))


def kinship(before, after):
    """Whether two summaries of draws show the "same draws", the "same law" or "another law"."""
    if before.keys() != after.keys():
        return "another law"
    # A level that is exact has only rounding error, which is small beside the first level's draws.
    deviation = np.sqrt(next(iter(before.values()))["variance"][0])
    found = "same draws"
    for levels, old in before.items():
        new = after[levels]
        if np.shape(old["mean"]) != np.shape(new["mean"]):
            return "another law"
        sizes = [np.array([each["mean"][0], np.sqrt(each["variance"][0])]) for each in (old, new)]
        if np.allclose(*sizes, rtol=1e-12, atol=ROUNDING * deviation):
            continue
        if max(distance(old[name], new[name]) for name in old) > FAR:
            return "another law"
        found = "same law"
    return found


def ratios(before, after):
    """After over before, of the planned cost and of each time."""
    pace = after["yardstick"] / before["yardstick"]
    return {
        name: after[name] / before[name] / (pace if name in TIMES else 1)
        for name in ("cost", *TIMES)
        if before.get(name) and after.get(name)
    }


def changes(before, after):
    """What moved in one problem, in words."""
    if "error" in after and "error" not in before:
        yield f"FAILS: {after['error'][:200]}"
        return
    if "error" in before and "error" not in after:
        yield "is now answered"
    if "value" in before and (off := distance(before["value"], after["value"])) > FAR:
        old, new = (np.array(each["value"][0]) for each in (before, after))
        yield f"VALUE {old} → {new}, which is {off:.1f} standard errors"
    if after.get("warned") and not before.get("warned"):
        yield "now warns"
    if before.get("rate") != after.get("rate"):
        yield f"rate {before.get('rate')} → {after.get('rate')}"
    if "draws" in before and kinship(before["draws"], after.get("draws", {})) == "another law":
        yield "the levels have another law"
    for name, ratio in ratios(before, after).items():
        if ratio > SLOWER:
            yield f"{name} × {ratio:.2f}" + f" ({1e3 * after[name]:.3g} ms)" * (name in TIMES)


def compare(before, after, words=()):
    """The lines of a report."""
    names = [name for name in chosen(before, words) if name in after]
    kin, moved = defaultdict(list), defaultdict(list)
    for name in names:
        old, new = before[name], after[name]
        if said := "; ".join(changes(old, new)):
            yield f"{name}: {said}"
        kin[kinship(old["draws"], new.get("draws", {})) if "draws" in old else "none"].append(name)
        for what, ratio in ratios(old, new).items():
            moved[what].append(ratio)
    if kin["same law"]:
        yield f"Other draws of the same law: {'; '.join(kin['same law'])}"
    counts = ", ".join(f"{what} {len(each)}" for what, each in kin.items() if each)
    alone = len(chosen(before.keys() ^ after.keys(), words))
    yield f"{len(names)} problems are in both, and {alone} in only one. Levels: {counts}"
    means = ", ".join(f"{what} {geometric_mean(each):.2f}" for what, each in moved.items())
    yield f"Geometric means, after over before: {means}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    taking, comparing = commands.add_parser("take"), commands.add_parser("compare")
    taking.add_argument("file", type=Path)
    taking.add_argument("--again", action="store_true", help="replace what the file has of them")
    comparing.add_argument("files", type=Path, nargs=2)
    for each in (taking, comparing):
        each.add_argument("words", nargs="*", help="only the problems whose names have one")
    # With subcommands, argparse leaves over any words that follow an option.
    given, later = parser.parse_known_args()
    if unknown := [word for word in later if word.startswith("--")]:
        parser.error(f"there is no option {unknown[0]}")
    given.words += later
    if given.command == "compare":
        files = (json.loads(path.read_text()) for path in given.files)
        print(*compare(*files, given.words), sep="\n")
    elif chosen(problems(), given.words):
        take(given.file, given.words, given.again)
    else:
        parser.error("no problem has any of those words in its name")


if __name__ == "__main__":
    main()
