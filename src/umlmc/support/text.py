"""Plain-text and HTML forms of results, for terminals and notebooks."""

import html
import math
import sys
import zlib
from collections.abc import Sequence
from typing import Any

Table = Sequence[Sequence[str]]
"""Rows of cells. The first is the heading."""


def duration(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s"


def with_error(mean: float, error: float) -> str:
    """`mean`, down to the second digit of its error."""
    if not error > 0:
        return f"{mean:.15g}"
    digits = math.floor(math.log10(abs(mean) or error)) - math.floor(math.log10(error)) + 2
    return f"{mean:#.{min(max(digits, 1), 17)}g}".rstrip(".")


def summarised(values: Any) -> str:
    """An array of floats, briefly, but so that another array reads otherwise."""
    if len(values) <= 4:
        return str(values.tolist())
    checksum = zlib.crc32(values.tobytes())
    return f"[{len(values)} from {values[0]:g} to {values[-1]:g}, checksum {checksum:08x}]"


_SPELLED = dict(zip("αβγθκρσ", "alpha beta gamma theta kappa rho sigma".split(), strict=True))  # noqa: SIM905
_SPELLED |= {"−": "-", "√": "sqrt ", "≤": "<=", "≥": ">="}
_IN_ASCII = {"±": "+/-", "×": "x", "²": "^2", "…": "...", "ô": "o"}


def for_terminal(text: str) -> str:
    """With nothing that Windows's code page lacks, nor anything that standard output does."""
    text = text.translate(str.maketrans(_SPELLED))
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return text.translate(str.maketrans(_IN_ASCII)).encode("ascii", "replace").decode()
    return text


class Printable:
    """Shows itself as some lines, a table, and its warnings."""

    def _parts(self) -> tuple[Sequence[str], Table, Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines, table, warnings = self._parts()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True)) for row in table]
        notes = (f"Warning: {warning}" for warning in warnings)
        return for_terminal("\n".join([*lines, *(["", *rows] if rows else []), *notes]))

    def _repr_html_(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        lines, table, warnings = self._parts()
        rows = "".join(f"<tr>{tagged('td' if i else 'th', r)}</tr>" for i, r in enumerate(table))
        notes = tagged("p", [f"Warning: {warning}" for warning in warnings])
        return f"{tagged('div', lines)}<table>{rows}</table>{notes}"
