"""What a set of trials shows, as Markdown."""

import math
import re
from collections import Counter
from statistics import median

from generated.trial import MISS

_FREE_PILOT = 0.005  # seconds, which a pilot may take however short the call
_MOST_LISTED = 20
_PREFACE = """# Generated problems

`benchmarks/generated_gauntlet.py --write` writes each section, and `--show SEED` prints a problem.
A silent miss is an answer with no warning that is over {miss} standard errors off, or as far in
Student's law. Coverage is among the answers with no warning whose reference can judge it.
Times are of the processor. A problem's time includes making and compiling it; a call's does not.
"""


def _share(flags):
    flags = list(flags)
    return f"{sum(flags) / len(flags):.1%} ({sum(flags):,} of {len(flags):,})" if flags else "-"


def _table(columns, rows):
    lines = (columns, ["---"] * len(columns), *rows)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _cause(trial):
    if trial.outcome == "answered":
        return f"**silent miss**, by {trial.errors_off:.1f} standard errors"
    words = " ".join(trial.complaint.replace("|", "¦").split())
    return f"{trial.outcome}: {words[:160]}{'…' if len(words) > 160 else ''}"


def summary(trials):
    quiet = [each for each in trials if each.outcome == "answered"]
    finished = [each for each in trials if each.outcome in ("answered", "warned")]
    counts = Counter(each.outcome for each in trials)
    rows = [
        ("Silent misses", sum(each.missed for each in quiet)),
        ("Answered with no warning", _share(each.outcome == "answered" for each in trials)),
        (
            "Warned, refused, crashed, over the time limit",
            ", ".join(str(counts[name]) for name in ("warned", "refused", "crashed", "too slow")),
        ),
        ("Coverage of the 95% interval", _share(t.covered for t in quiet if t.covered is not None)),
        ("Standard error within 1.2 × tol", _share(t.error_over_tol <= 1.2 for t in finished)),
        (
            "Pilot within a third of the call, or 5 ms",
            _share(t.pilot <= max(t.call / 3, _FREE_PILOT) for t in finished),
        ),
    ]
    if finished:
        doubts = [each.doubt_over_tol for each in finished]
        rows.append(
            (
                "A reference's doubt over tol: median, most",
                f"{median(doubts):.0e}, {max(doubts):.0e}",
            )
        )
        medians = (
            median(getattr(t, name) for t in finished) for name in ("seconds", "call", "pilot")
        )
        rows.append(
            ("Median problem, call and pilot, ms", ", ".join(f"{1e3 * m:,.0f}" for m in medians))
        )
    return _table((f"Over {len(trials):,} problems", ""), rows)


def details(trials, most=_MOST_LISTED):
    """The slowest 1%, and whatever went wrong, with the silent misses first."""
    slowest = sorted(trials, key=lambda each: -each.seconds)[: math.ceil(len(trials) / 100)]
    rows = [
        (
            t.seed,
            ", ".join(t.features),
            ("over " if t.outcome == "too slow" else "") + f"{t.seconds:.3g}",
        )
        for t in slowest
    ]
    tables = [_table(("The slowest 1%: seed", "Made of", "Time, s"), rows)]
    faults = [each for each in trials if each.outcome != "answered" or each.missed]
    faults.sort(key=lambda each: each.outcome != "answered")
    if faults:
        rows = [(each.seed, ", ".join(each.features), _cause(each)) for each in faults[:most]]
        if len(faults) > most:
            rows.append((f"and {len(faults) - most} more", "", ""))
        tables.append(_table(("Seed", "Made of", "What went wrong"), rows))
    return "\n\n".join(tables)


def with_section(page, title, text):
    """The page, with this section in place of any that has the same title."""
    found = re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL)
    sections = dict(found) | {title: text}
    written = (f"## {name}\n\n{body.strip()}\n" for name, body in sections.items())
    return "\n".join([_PREFACE.format(miss=MISS), *written])
