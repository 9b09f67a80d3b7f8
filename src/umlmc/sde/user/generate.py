"""Write out the loops of a user's SDE, with its dimensions unrolled so that they vectorise."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from umlmc.numerics.jit import Floats


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(terms) or "0.0"


def _loop(header: list[str], body: list[str]) -> str:
    """A function whose last line of `header` sets the indentation of the loop over paths."""
    indent = " " * (len(header[-1]) - len(header[-1].lstrip()) or 4)
    lines = [f"{indent}for i in range(x.shape[1]):", *(f"{indent}    {line}" for line in body)]
    return "\n".join(header + lines)


@dataclass(frozen=True)
class Layout:
    """The shapes of a user's SDE. The sources call its functions `drift`, `diffusion`, `payoff`."""

    state: tuple[int, ...]  # () for a scalar SDE
    noise: tuple[int, ...]  # what `diffusion` returns: as `state` if diagonal, or (rows, factors)
    correlation: Floats
    as_array: frozenset[str]  # the functions that need x as an array, where a tuple is faster

    @property
    def rows(self) -> range:
        return range(self.state[0] if self.state else 1)

    def _argument(self, function: str, entries: list[str]) -> str:
        packed = f"({', '.join(entries)},)" if self.state else entries[0]
        return f"np.array({packed})" if function in self.as_array else packed

    def _at_path(self, function: str) -> str:
        return self._argument(function, [f"x[{row}, i]" for row in self.rows])

    def _entries(self, name: str) -> dict[tuple[int, int], str]:
        """The entries of the diffusion matrix `name` that are not known to be zero."""
        if len(self.noise) == 2:
            return {(row, j): f"{name}[{row}][{j}]" for row, j in np.ndindex(self.noise)}
        return {(row, row): f"{name}[{row}]" if self.state else name for row in self.rows}

    def _mixing(self) -> Floats:
        """L with L Lᵀ = correlation, which may be singular."""
        values, vectors = np.linalg.eigh(self.correlation)
        root: Floats = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return root

    def advance(self) -> str:
        """Milstein without Lévy areas. Derivatives are differences along the diffusion's columns.

        They multiply terms of mean zero, and their step shrinks with √h, so they cause no bias.
        """
        factors, b, mixing = range(len(self.correlation)), self._entries("b"), self._mixing()
        body = [f"x{row} = x[{row}, i]" for row in self.rows]
        for j in factors:
            parts = (f"{w!r} * dw[k ^ swap, {m}, i]" for m, w in enumerate(mixing[j].tolist()) if w)
            body.append(f"w{j} = {_sum(parts)}")
        here = [f"x{row}" for row in self.rows]
        body.append(f"a = drift(t, {self._argument('drift', here)})")
        body.append(f"b = diffusion(t, {self._argument('diffusion', here)})")
        for m in factors:
            moved = [f"x{r} + nudge * {b[r, m]}" if (r, m) in b else f"x{r}" for r in self.rows]
            body.append(f"b{m} = diffusion(t, {self._argument('diffusion', moved)})")
        for row in self.rows:
            own = [j for j in factors if (row, j) in b]
            first = _sum(f"{b[row, j]} * w{j}" for j in own)
            second = _sum(
                f"({self._entries(f'b{m}')[row, j]} - {b[row, j]})"
                f" * (w{j} * w{m} - {float(self.correlation[j, m])!r} * h)"
                for j in own
                for m in factors
            )
            slope = f"a[{row}]" if self.state else "a"
            body.append(f"x[{row}, i] = x{row} + ({slope} * h + {first} + scale * ({second}))")
        header = [
            "def generated(x, dw, start, h, swap, p):",
            "    nudge = 2.0**-10 * np.sqrt(h)",
            "    scale = 0.5 / nudge",
            "    for k in range(len(dw)):",
            "        t = start + k * h",
        ]
        return _loop(header, body)

    def coefficients(self) -> str:
        body = ["out[0, i] = drift(t, x[0, i])", "out[1, i] = diffusion(t, x[0, i])"]
        return _loop(["def generated(x, t, p, out):"], body)

    def pay(self, shape: tuple[int, ...]) -> str:
        """A state of NaN or infinity pays NaN, where max(x − K, 0) or x > K could hide it."""
        body = [
            f"y = payoff({self._at_path('payoff')})",
            f"taint = {_sum(f'0.0 * x[{row}, i]' for row in self.rows)}",
        ]
        values = [f"y[{k}]" for k in range(shape[0])] if shape else ["y"]
        body += [f"out[{k}, i] = {value} + taint" for k, value in enumerate(values)]
        return _loop(["def generated(x, t, terms, out):"], body)
