"""Check the JSON of a saved result before anything is built from it."""

import math
from typing import Any

# 2 added `labels` and `budgeted`, 3 each round's `spread`, and 4 `fingerprint`, `bias` and `axis`.
FORMAT = 4

_NUMBER = (int, float)
_VALUE = (int, float, list)  # for one output, or for several
_ROUND = {"weight": _NUMBER, "batches": _NUMBER, "mean": _VALUE, "variance": _VALUE}
_LEVEL: dict[str, object] = dict.fromkeys(("level", "coarser", "draws", "cost"), _NUMBER)
_LEVEL |= dict.fromkeys(("mean", "variance", "kurtosis"), _VALUE)
_REQUIRED = {
    "rounds": [_ROUND],
    "levels": [_LEVEL],
    "warnings": [str],
    "method": str,
    "problem": str,
    "interrupted": bool,
    **dict.fromkeys(("cost", "seconds", "planned_error"), _NUMBER),
}
_OPTIONAL = {
    "labels": [(str, *_NUMBER)],
    "budgeted": bool,
    "bias": _VALUE,
    "axis": {"name": str, "values": [_NUMBER]},
    "fingerprint": dict,
}


def _check(name: str, value: Any, form: Any) -> None:
    """`form` is a type or several, a list of one form, or a dict of the forms that it must have."""
    kinds = type(form) if isinstance(form, list | dict) else form
    if not isinstance(value, kinds) or (isinstance(value, _NUMBER) and not math.isfinite(value)):
        raise ValueError(f"{name} cannot be {value!r:.40}")
    if isinstance(form, list):
        for k, entry in enumerate(value):
            _check(f"{name}[{k}]", entry, form[0])
    elif isinstance(form, dict):
        for key, inner in form.items():
            if key not in value:
                raise ValueError(f"{name} has no {key}")
            _check(key if name == "it" else f"{name}.{key}", value[key], inner)


def check(stored: dict[str, Any]) -> None:
    """Raise ValueError, which names the entry, unless each has the type that it should."""
    _check("it", stored, _REQUIRED | {k: form for k, form in _OPTIONAL.items() if k in stored})
    for name, digests in stored.get("fingerprint", {}).items():
        _check(f"fingerprint.{name}", digests, {"values": str})
    if not stored["rounds"]:
        raise ValueError("it has no rounds")
    if any(part["batches"] < 2 or part["weight"] < 0 for part in stored["rounds"]):
        raise ValueError("a round needs a weight that is not negative, and at least two batches")
    if min(stored["cost"], stored["seconds"], stored["planned_error"]) < 0:
        raise ValueError("cost, seconds and planned_error cannot be negative")
