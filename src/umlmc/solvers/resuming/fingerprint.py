"""A problem's fingerprint, which a result keeps so that `resume` can refuse another problem.

Each entry of the problem's `definition` has up to three digests. "values" is of all the numbers
that it holds or reads. "source" is of its functions' syntax trees, if Python has kept their source.
"words" is of their numbers, names and operators in order, and decides only where "source" cannot.
"""

from collections.abc import Mapping
from functools import lru_cache
from types import CodeType

from umlmc.solvers.resuming.source import source_of
from umlmc.solvers.resuming.values import Walk, digest
from umlmc.solvers.resuming.words import words_of

Fingerprint = dict[str, dict[str, str]]


def _entries(definition: Mapping[str, object]) -> dict[str, object]:
    """One that is None or False is left out, so that a later release can add arguments."""
    found: dict[str, object] = {}
    for name, value in definition.items():
        if name == "of" and isinstance(value, Mapping):  # the problem of a gradient
            found |= {f"problem's {key}": each for key, each in _entries(value).items()}
        elif value is not None and value is not False:
            found[name] = value
    return found


@lru_cache(maxsize=256)
def _code_digests(codes: tuple[CodeType, ...], files: tuple[str, ...]) -> dict[str, str]:
    """Equal code from other `files` may have no source."""
    sources = [source_of(code) for code in codes]
    found = {"words": digest([words_of(code) for code in codes])}
    return found if None in sources else found | {"source": digest(sources)}


def fingerprint_of(definition: Mapping[str, object]) -> Fingerprint:
    entries, state = _entries(definition), set[tuple[int, object]]()
    while True:
        known, found = len(state), {}
        for name, value in entries.items():
            walk = Walk(state)
            found[name] = {"values": walk.of(value)}
            if codes := tuple(walk.codes):
                found[name] |= _code_digests(codes, tuple(code.co_filename for code in codes))
        if len(state) == known:  # or else some state was read before it was seen to be written
            return found


def difference(earlier: Fingerprint, now: Fingerprint) -> str | None:
    """The first, in words."""
    for name in earlier | now:
        before, after = earlier.get(name, {}), now.get(name, {})
        code = "source" if "source" in before and "source" in after else "words"
        if code in before and code in after and before[code] != after[code]:
            return f"the code of its {name} differs"
        if before.get("values") != after.get("values"):
            return (
                f"a value that its {name} reads differs" if code in after else f"its {name} differs"
            )
    return None
