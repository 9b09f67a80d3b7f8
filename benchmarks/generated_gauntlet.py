"""Run `estimate` on generated problems, whose answers come from a PDE, and count how it goes wrong.

Seeds below 10,000 are for development. Keep those from 100,000 for the report, so that nothing is
tuned to them. A run that is stopped goes on where it was, until umlmc's source changes.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy reads them

import argparse
import json
import math
import sys
import warnings
from functools import partial
from pathlib import Path
from statistics import median

from generated import report, trial, workers
from generated.kinds import KINDS, generate
from generated.trial import Trial
from reporting import machine

import umlmc

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "figures" / "generated.md"


def seeds(text):
    """Ranges and single seeds, such as 0:100,250."""
    chosen = []
    for part in text.split(","):
        first, _, end = part.partition(":")
        chosen += range(int(first), int(end) if end else int(first) + 1)
    if not chosen or min(chosen) < 0:
        raise ValueError(text)
    return sorted(set(chosen))


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seeds", type=seeds, default="0:100", help="A:B leaves out B. Join several with commas")
    add("--kind", choices=KINDS, default="plain")
    add("--gradient", action="store_true", help="in x0, of the problems that have one")
    add("--having", metavar="WORDS", help="only problems with such a part, as the tables name it")
    add("--jobs", type=int, default=1, help="processes")
    add("--limit", type=float, help="processor seconds for a problem: 60, or 20 if it is mixed")
    add("--show", type=int, metavar="SEED", help="print a program for that problem, and stop")
    add("--references", action="store_true", help="only solve the PDEs, and keep their answers")
    add("--again", action="store_true", help="do not take up earlier trials")
    add("--all", action="store_true", help="list every fault, and not only the first few")
    add("--write", action="store_true", help=f"put the tables in figures/{PAGE.name}")
    add("--folder", type=Path, default=ROOT / "results" / "generated", help="for what is kept")
    given = parser.parse_args()
    if given.limit is None:
        given.limit = 20.0 if given.kind == "mixed" else 60.0
    if given.jobs < 1 or not given.limit > 0:
        parser.error("--jobs and --limit must be positive")
    return given


def show(given):
    problem = generate(given.kind, given.show)
    found = trial.reference(problem, given.folder)
    right, doubt, tol = trial.question(problem, found, given.gradient)
    made = 'make().gradient("x0")' if given.gradient else "make()"
    print(f"# {', '.join(problem.features)}\n{problem.source}\n")
    print(f"# The answer is {right!r}, to within {doubt:.1e}.")
    print(f"print(umlmc.estimate({made}, tol={tol!r}, rng={given.show}, workers=1))")


def journal(given):
    """Where this version of umlmc's trials are kept."""
    files = sorted(Path(umlmc.__file__).parent.rglob("*.py"))
    files += sorted(Path(trial.__file__).parent.rglob("*.py"))
    version = trial.digest("".join(path.read_text(encoding="utf-8") for path in files))
    what = "gradient" if given.gradient else "value"
    return given.folder / f"{given.kind}-{what}-{version}.jsonl"


def earlier_trials(path, limit):
    """One that a lower limit cut short is tried again."""
    trials = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            each = Trial(*json.loads(line))
        except (ValueError, TypeError):
            continue  # cut short by a kill
        if each.outcome != "too slow" or each.seconds >= limit:
            trials[each.seed] = each
    return trials


def is_wanted(problem, given):
    if given.gradient and not problem.has_gradient:
        return False
    return not given.having or given.having in ", ".join(problem.features)


def work(given, seed, tick):
    problem = generate(given.kind, seed)
    if not is_wanted(problem, given):
        return None
    found = trial.reference(problem, given.folder)
    tick()
    made = trial.attempt(problem, seed, found, given.gradient, tick)
    # Each call kept within the limit, but their sum may not. A silent miss stays one.
    if made.seconds > given.limit and not made.missed:
        return made._replace(outcome="too slow", complaint=f"{made.seconds:.3g} s")
    return made


def warm_up(kind, gradient):
    """Load the kernels that problems share, which is no part of any one's time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for payoff in (lambda x: x * x, lambda x: x > 0.5, lambda x: x > 2):
            problem = umlmc.SDE(lambda t, x: -math.sin(x), lambda t, x: 0.5, 0.0, payoff=payoff)
            umlmc.estimate(problem, rtol=0.02, rng=0, workers=1)
        if kind in ("jumps", "mixed"):
            jumps = umlmc.Jumps(lambda t, x: 1 + x * x / (1 + abs(x)), -0.1)
            for absorb in (None, (-1, 1)):
                coefficients = (lambda t, x: -math.sin(x)), (lambda t, x: 0.5)
                problem = umlmc.SDE(*coefficients, 0.0, jumps=jumps, absorb=absorb)
                umlmc.estimate(problem, tol=0.01, rng=0, workers=1)
        if gradient:
            problem = umlmc.SDE(lambda t, x: -math.sin(x), lambda t, x: 0.5, 0.0).gradient("x0")
            umlmc.estimate(problem, tol=1e-3, rng=0, workers=1)


def run(given):
    path = journal(given)
    path.parent.mkdir(parents=True, exist_ok=True)
    earlier = {} if given.again else earlier_trials(path, given.limit)
    trials = [earlier[seed] for seed in given.seeds if seed in earlier]
    trials = [
        each for each in trials if not given.having or given.having in ", ".join(each.features)
    ]
    left = [seed for seed in given.seeds if seed not in earlier]
    if left:
        warm_up(given.kind, given.gradient)
    for seed, end, made in workers.results(partial(work, given), left, given.jobs, given.limit):
        if end != "done":
            label = seed, generate(given.kind, seed).features
            if end == "late":
                made = Trial(*label, "too slow", f"over {given.limit:g} s", given.limit)
            else:
                made = Trial(*label, "crashed", "its process died")
        if made:
            trials.append(made)
            with path.open("a") as file:
                file.write(f"\n{json.dumps(made)}")
            if sys.stderr.isatty():
                print(f"{len(trials)} done", end="\r", file=sys.stderr)
    return sorted(trials)


def references(given):
    doubts = []
    for seed in given.seeds:
        problem = generate(given.kind, seed)
        _, doubt, tol = trial.question(problem, trial.reference(problem, given.folder), False)
        doubts.append(doubt / tol)
    rough = [seed for seed, doubt in zip(given.seeds, doubts, strict=True) if not doubt < 0.1]
    print(f"{len(doubts)} references, whose doubt over tol has a median of {median(doubts):.0e}")
    print(f"and is at most {max(doubts):.1e}. Seeds where it is over a tenth: {rough or 'none'}")


def main():
    given = arguments()
    if given.show is not None:
        return show(given)
    if given.references:
        return references(given)
    if not (trials := run(given)):
        raise SystemExit("none of these seeds has such a problem")
    span = f"Seeds {given.seeds[0]:,} to {given.seeds[-1]:,}"
    if len(trials) < len(given.seeds):
        why = (
            f"have no {given.having}" if given.having else "have no gradient that can be estimated"
        )
        span += f", less {len(given.seeds) - len(trials):,} that {why}"
    details = report.details(trials, len(trials)) if given.all else report.details(trials)
    setting = f"{span}; {given.limit:g} s for a call; umlmc {umlmc.__version__}; {machine()}."
    text = f"{setting}\n\n{report.summary(trials)}\n\n{details}"
    print(text)
    print(f"\nTo see a problem as a program: --kind {given.kind} --show SEED")
    if given.write:
        title = given.kind.capitalize() + (", gradient in x0" if given.gradient else "")
        page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
        PAGE.write_text(report.with_section(page, title, text), encoding="utf-8")


if __name__ == "__main__":
    main()
