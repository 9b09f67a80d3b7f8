"""What `estimate` and `plan` return."""

import os
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.numerics.student import half_width
from umlmc.planner.adaptation import Adaptation
from umlmc.support import checks
from umlmc.support.figures import new_figure
from umlmc.support.files import read_json, write_json
from umlmc.support.text import Printable, Table, duration, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 2  # it adds `labels`. A result without them is written as format 1
Value = Any
"""A float, or an array if the problem has several outputs."""


def as_value(values: Any, shape: tuple[int, ...]) -> Value:
    if not shape and type(values) is float:
        return values
    array = np.array(values, dtype=float).reshape(shape)
    return array if shape else float(array)


def describe(design: Design, points: str, remarks: tuple[str, ...]) -> str:
    return ", ".join(
        [f"{design.estimator} estimator, {design.scheme} counts, {points} points", *remarks]
    )


def _term(coarse: int, fine: int) -> str:
    return f"Y{fine}" if coarse < 0 else f"Y{fine}-Y{coarse}"


class Interval(NamedTuple):
    low: Value
    high: Value


@dataclass(frozen=True)
class Level:
    """The draws of Y_level − Y_coarser in an estimate. `coarser` is −1 for the first."""

    level: int
    coarser: int
    draws: int
    mean: Value
    variance: Value
    kurtosis: Value
    cost: float  # of one draw


@dataclass(frozen=True)
class Round:
    """Independent batches of one design. Their weight was fixed before they were run."""

    weight: float
    batches: int
    mean: Value
    variance: Value  # of one batch


@dataclass(frozen=True, repr=False, eq=False)
class Result(Printable):
    """An unbiased estimate. `mean` and `standard_error` are arrays if the problem's output is."""

    rounds: tuple[Round, ...]
    cost: float
    seconds: float
    levels: tuple[Level, ...]
    warnings: tuple[str, ...]
    method: str
    problem: str
    planned_error: float  # known before the run, so `resume` can weigh this result by it
    interrupted: bool  # now, or in a run that this one continues
    labels: tuple[str | float, ...] = ()  # the name, or the date, of each output
    budgeted: bool = False  # run to a budget or a plan, so the user did not set `planned_error`

    @property
    def mean(self) -> Value:
        origin = self.rounds[0].mean  # so that weights which sum to 1 − ε cost no digits
        return origin + sum(part.weight * (part.mean - origin) for part in self.rounds)

    def _variances(self) -> Floats:
        return np.array([part.weight**2 * part.variance / part.batches for part in self.rounds])

    @property
    def standard_error(self) -> Value:
        return as_value(np.sqrt(self._variances().sum(axis=0)), np.shape(self.mean))

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Student's interval, with Satterthwaite's degrees of freedom for the rounds."""
        if not 0 < checks.number("confidence_level", confidence_level) < 1:
            raise ValueError(f"confidence_level must be between 0 and 1, not {confidence_level}")
        variances = self._variances() + 1e-300
        shares = np.moveaxis(variances / variances.sum(axis=0), 0, -1)
        freedom = 1 / (shares**2 @ [1 / (part.batches - 1) for part in self.rounds])
        half = np.vectorize(half_width, [float])(freedom, confidence_level) * self.standard_error
        return Interval(*(as_value(self.mean + s * half, np.shape(half)) for s in (-1, 1)))

    def plot(self, confidence_level: float = 0.95) -> "Figure":
        """The outputs and their band, against their dates if they have any. It needs Matplotlib."""
        figure, (mean, low, high) = (
            new_figure(6.4, 3.6),
            map(np.ravel, (self.mean, *self.confidence_interval(confidence_level))),
        )
        axes, dated = figure.subplots(), bool(self.labels) and not isinstance(self.labels[0], str)
        band = f"{100 * confidence_level:g}% interval"
        if dated or len(mean) > 12:
            x = np.array(self.labels) if dated else np.arange(len(mean))
            axes.fill_between(x, low, high, alpha=0.3, label=f"{band}, pointwise")
            axes.plot(x, mean, marker="." if len(x) <= 64 else "", label="mean")
        else:
            axes.errorbar(range(len(mean)), mean, high - mean, fmt="o", capsize=4, label=band)
            axes.set_xticks(range(len(mean)), [*map(str, self.labels or range(len(mean)))])
        axes.set(xlabel="time" if dated else "output", ylabel="mean")
        axes.legend()
        return figure

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes. The first three entries are for readers, and follow from the rest."""
        fields = asdict(self)
        newer = {name: value for name in ("labels", "budgeted") if (value := fields.pop(name))}
        return {
            "mean": self.mean,
            "standard_error": self.standard_error,
            "confidence_interval": list(self.confidence_interval()),
            "format": FORMAT if newer else 1,
            **fields,
            **newer,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, all or nothing."""
        write_json(Path(path), self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        try:
            stored = read_json(Path(path))
            version = stored["format"]
            if version in (1, FORMAT):
                return cls._from_dict(stored)
        except (ValueError, KeyError, TypeError, IndexError, ZeroDivisionError) as error:
            reason = f"{type(error).__name__}: {error}"
            raise ValueError(f"{path} is damaged or is not a saved result ({reason})") from None
        raise ValueError(f"{path} has format {version!r}, and this release reads 1 to {FORMAT}")

    @classmethod
    def _from_dict(cls, stored: dict[str, Any]) -> Self:
        shape = np.shape(stored["rounds"][0]["mean"])

        def valued(entry: dict[str, Any]) -> dict[str, Any]:
            names = entry.keys() & {"mean", "variance", "kurtosis"}
            return entry | {name: as_value(entry[name], shape) for name in names}

        result = cls(
            rounds=tuple(Round(**valued(entry)) for entry in stored["rounds"]),
            levels=tuple(Level(**valued(entry)) for entry in stored["levels"]),
            warnings=tuple(stored["warnings"]),
            labels=tuple(stored.get("labels", ())),
            budgeted=bool(stored.get("budgeted")),
            cost=float(stored["cost"]),
            seconds=float(stored["seconds"]),
            planned_error=float(stored["planned_error"]),
            **{name: stored[name] for name in ("method", "problem", "interrupted")},
        )
        whole = abs(sum(part.weight for part in result.rounds) - 1) < 1e-9
        if not (whole and np.isfinite(result.confidence_interval()).all()):
            raise ValueError("its rounds do not add up to an estimate")
        return result

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        columns = np.reshape([self.mean, self.standard_error, *self.confidence_interval()], (4, -1))
        lines = [
            f"{with_error(mean, error)} ± {error:.2g}   "
            f"(95% interval {with_error(low, error)} to {with_error(high, error)})"
            for mean, error, low, high in columns.T[:10]
        ]
        names = [n if isinstance(n, str) else f"t = {n:.6g}" for n in self.labels[:10]]
        for k, name in enumerate(names):
            lines[k] = f"{name:<{max(map(len, names))}}  {lines[k]}"
        if columns.shape[1] > 10:
            lines.append(f"and {columns.shape[1] - 10} more outputs")
        batches = sum(part.batches for part in self.rounds)
        lines.append(
            f"{self.method}; {batches} batches, cost {self.cost:.3g}, {duration(self.seconds)}"
        )
        table = [["term", "draws", "mean", "variance", "kurtosis", "cost"]]
        for row in self.levels:
            worst = np.argmax(row.variance)
            shown = [np.ravel(value)[worst] for value in (row.mean, row.variance, row.kurtosis)]
            cells = [f"{value:.3g}" for value in (*shown, row.cost)]
            table.append([_term(row.coarser, row.level), f"{row.draws:,}", *cells])
        return lines, table, self.warnings


@dataclass(frozen=True, repr=False)
class Plan(Printable):
    """`batches` runs of `design`, and what the pilot expects of them. `estimate` can run it."""

    design: Design
    batches: int
    points: str
    standard_error: float
    cost: float
    seconds: float
    pilot_cost: float
    warnings: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    adaptation: Adaptation = field(default=Adaptation(), compare=False)
    last_level: int | None = None

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        lines = [
            f"expected standard error {self.standard_error:.2g}, cost {self.cost:.3g}, "
            f"time {duration(self.seconds)}",
            f"{describe(self.design, self.points, self.remarks)}; {self.batches:,} batches",
        ]
        size = len(self.design.distribution.head) + 2
        last = np.inf if self.last_level is None else self.last_level
        rows = zip(pairwise(self.design.levels(size)), self.design.mean_counts(size), strict=True)
        table = [
            ["term", "draws per batch"],
            *(
                [_term(*pair), f"{n:,.9g}" if n >= 1 else f"{n:.2g}"]
                for pair, n in rows
                if pair[1] <= last
            ),
        ]
        if self.design.levels(size)[-1] < last:
            table.append(["deeper", f"× {2**-self.design.distribution.tail_exponent:.2g} a level"])
        return lines, table, self.warnings
