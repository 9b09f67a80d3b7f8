"""What `estimate` and `plan` return."""

import math
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.planner.adaptation import Adaptation
from umlmc.solvers import stored as formats
from umlmc.solvers.covariance import Derived, Spread, derived
from umlmc.solvers.intervals import Interval as Interval
from umlmc.solvers.intervals import Value as Value
from umlmc.solvers.intervals import as_value as as_value
from umlmc.solvers.intervals import freedom_of, in_lines, student
from umlmc.solvers.outputs import Axis, Output, outputs_of, plotted
from umlmc.support import alerts
from umlmc.support.files import read_json, write_json
from umlmc.support.text import Printable, Table, duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COVARIED = 4096  # outputs, whose matrix takes 134 MB


def describe(design: Design, points: str, remarks: tuple[str, ...]) -> str:
    return ", ".join(
        [f"{design.estimator} estimator, {design.scheme} counts, {points} points", *remarks]
    )


def _term(coarse: int, fine: int) -> str:
    return f"Y{fine}" if coarse < 0 else f"Y{fine}-Y{coarse}"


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
    spread: Spread | None = field(default=None, repr=False, compare=False)  # its covariance


def _read_spread(stored: dict[str, Any] | None, outputs: int) -> Spread | None:
    if stored is None:
        return None
    factor, freedom = np.array(stored["factor"], dtype=float), int(stored["freedom"])
    if factor.shape[1:] != (outputs,) or freedom < 1 or not np.isfinite(factor).all():
        raise ValueError("a round's spread does not fit its outputs")
    return Spread(factor, freedom)


@dataclass(frozen=True, repr=False, eq=False)
class Result(Printable):
    """An estimate. `mean` and `standard_error` are arrays if the problem's output is.

    Attributes:
        rounds: The independent parts of the run. Each has a `weight`, its `batches`, and the
            `mean` and `variance` of a batch.
        cost: The work done, pilot included. For an SDE, it is the steps of every path simulated.
        seconds: The time taken.
        levels: A row for each term, with its `level`, `coarser` (−1 for the first), `draws`,
            `mean`, `variance`, `kurtosis`, and the `cost` of one draw.
        warnings: Reasons to doubt the interval.
        method: The estimator, counts and points that were used, in words.
        problem: The problem's name and parameters, which `resume` checks.
        planned_error: The tolerance that the run aimed for.
        interrupted: Whether Ctrl-C stopped this run, or one that it continues.
        labels: The name or the date of each output, if they have any.
        budgeted: Whether it was run to a budget or a plan, and not to a tolerance.
        bias: 0 if the estimate is unbiased, and else the estimated size of its bias, for each
            output. The interval includes it.
        axis: The `name` and `values` of the dates or strikes that outputs may run along, or None.
        fingerprint: Digests of the problem's functions and numbers, which `resume` checks.
    """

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
    bias: Value = 0.0
    axis: Axis | None = None
    fingerprint: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def mean(self) -> Value:
        """The estimate."""
        origin = self.rounds[0].mean  # so that weights which sum to 1 − ε cost no digits
        return origin + sum(part.weight * (part.mean - origin) for part in self.rounds)

    @property
    def draws(self) -> dict[int, int]:
        """How many were made, by the finer level of their term."""
        found = Counter[int]()
        for row in self.levels:
            found[row.level] += row.draws
        return dict(found)

    def _variances(self) -> Floats:
        return np.array([part.weight**2 * part.variance / part.batches for part in self.rounds])

    @property
    def standard_error(self) -> Value:
        """The estimate's standard deviation, from the spread of its independent batches."""
        return as_value(np.sqrt(self._variances().sum(axis=0)), np.shape(self.mean))

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Student's interval, with Satterthwaite's degrees of freedom, widened by any `bias`.

        Args:
            confidence_level: The chance that it covers the true value, for each output alone.

        Returns:
            The pair `(low, high)`.
        """
        freedom = freedom_of(self._variances(), [part.batches - 1 for part in self.rounds])
        return student(self.mean, self.standard_error, freedom, confidence_level, self.bias)

    def _spreads(self) -> list[Spread]:
        """Each round's share of the covariance."""
        spreads = []
        for part in self.rounds:
            if part.spread is None:
                raise ValueError(
                    "this result has no covariance: it was saved in format 1 or 2, or continues "
                    "one that was. Estimate it afresh"
                )
            factor = part.spread.factor * (part.weight / part.batches**0.5)
            spreads.append(Spread(factor, part.spread.freedom))
        return spreads

    @property
    def covariance(self) -> Value:
        """The covariance of the outputs' estimates, whose diagonal is `standard_error` squared.

        It is a matrix over the flattened outputs, at most 4,096 of them, or a number if the
        output is one. A result saved in format 1 or 2 has none, and raises `ValueError`.
        """
        factor = np.vstack([part.factor for part in self._spreads()])
        if factor.shape[1] > _MOST_COVARIED:
            raise ValueError(
                f"covariance takes at most {_MOST_COVARIED:,} outputs, and this result has "
                f"{factor.shape[1]:,}; apply has no such limit"
            )
        # Batches that were grouped give each variance less precisely than the rounds do.
        norms = np.linalg.norm(factor, axis=0)
        factor *= np.ravel(self.standard_error) / np.where(norms > 0, norms, 1.0)
        matrix = factor.T @ factor
        np.fill_diagonal(matrix, np.ravel(self.standard_error) ** 2)
        return matrix if np.shape(self.mean) else float(matrix[0, 0])

    def apply(self, function: Callable[[Value], Any]) -> Derived:
        """A function of the means, such as a variance, a ratio or an implied volatility.

        Its bias is of the order of tol². It warns if the function bends too much, within the
        error of the means, for the interval to hold.

        Args:
            function: Any Python that takes `mean`, and returns a number or an array.

        Returns:
            Its value, with a standard error and an interval.

        Example:
            >>> sde = umlmc.SDE(lambda t, x: -x, lambda t, x: 0.5, 1, payoff=lambda x: (x, x * x))
            >>> moments = umlmc.estimate(sde, tol=1e-4, rng=1)
            >>> print(f"{moments.apply(lambda m: (m[1] - m[0] ** 2) ** 0.5).mean:.2f}")
            0.33
        """
        found = derived(function, self.mean, self._spreads(), self.warnings, self.bias)
        alerts.warn(found.warnings[len(self.warnings) :])
        return found

    def _outputs(self) -> tuple[list[Output], str]:
        """Each one's name and place, and what those places are."""
        outputs = outputs_of(np.shape(self.mean), self.labels, self.axis)
        return outputs, self.axis.name if self.axis else "time"

    def plot(self, confidence_level: float = 0.95) -> "Figure":
        """A curve for each component or key, against time or strike. It needs Matplotlib.

        Outputs that are single numbers are drawn as points. The intervals are pointwise.
        """
        columns = np.reshape([self.mean, *self.confidence_interval(confidence_level)], (3, -1))
        return plotted(*self._outputs(), columns, f"mean, and {100 * confidence_level:g}% interval")

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas DataFrame, with a row for each output. It needs pandas.

        The columns are `output`, which is its name; `time` or `strike`, if any output has one;
        and `mean`, `standard_error`, `bias`, and the interval's `low` and `high`.
        """
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        outputs, along = self._outputs()
        table: dict[str, Any] = {"output": [each.name or "payoff" for each in outputs]}
        if any(each.place is not None for each in outputs):
            table[along] = np.array([each.place for each in outputs], dtype=float)
        numbers = {"mean": self.mean, "standard_error": self.standard_error, "bias": self.bias}
        for name, value in (numbers | self.confidence_interval(confidence_level)._asdict()).items():
            table[name] = np.broadcast_to(value, np.shape(self.mean)).flatten()
        return pandas.DataFrame(table)

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes. The first three entries are for readers, and follow from the rest."""
        fields = asdict(self)
        newer = {name: value for name in ("labels", "budgeted") if (value := fields.pop(name))}
        version = 2 if newer else 1  # a result that was read in an older format stays in it
        for entry in fields["rounds"]:
            if spread := entry.pop("spread"):
                entry["spread"] = {"factor": spread.factor.tolist(), "freedom": spread.freedom}
                version = 3
        bias, axis, fingerprint = (fields.pop(name) for name in ("bias", "axis", "fingerprint"))
        if np.any(bias) or axis or fingerprint:
            version = formats.FORMAT
            newer |= {"bias": bias, "fingerprint": fingerprint}
            newer |= {"axis": {"name": axis.name, "values": list(axis.values)}} if axis else {}
        return {
            "mean": self.mean,
            "standard_error": self.standard_error,
            "confidence_interval": list(self.confidence_interval()),
            "format": version,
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
            if not isinstance(stored, dict) or "format" not in stored:
                raise ValueError("it has no format")
            if (version := stored["format"]) in range(1, formats.FORMAT + 1):
                formats.check(stored)
                return cls._from_dict(stored)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            reason = error if isinstance(error, ValueError) else repr(error)
            raise ValueError(f"{path} is damaged or is not a saved result ({reason})") from None
        raise ValueError(
            f"{path} has format {version!r}, and this release reads 1 to {formats.FORMAT}"
        )

    @classmethod
    def _from_dict(cls, stored: dict[str, Any]) -> Self:
        shape = np.shape(stored["rounds"][0]["mean"])

        def valued(entry: dict[str, Any]) -> dict[str, Any]:
            names = entry.keys() & {"mean", "variance", "kurtosis"}
            return entry | {name: as_value(entry[name], shape) for name in names}

        def as_round(entry: dict[str, Any]) -> Round:
            spread = _read_spread(entry.get("spread"), math.prod(shape))
            return replace(Round(**valued(entry)), spread=spread)

        bias, axis = stored.get("bias", 0.0), stored.get("axis")
        result = cls(
            rounds=tuple(map(as_round, stored["rounds"])),
            levels=tuple(Level(**valued(entry)) for entry in stored["levels"]),
            warnings=tuple(stored["warnings"]),
            labels=tuple(stored.get("labels", ())),
            budgeted=bool(stored.get("budgeted")),
            bias=as_value(bias, shape) if np.any(bias) else 0.0,
            axis=axis and Axis(axis["name"], tuple(axis["values"])),
            fingerprint=stored.get("fingerprint", {}),
            cost=float(stored["cost"]),
            seconds=float(stored["seconds"]),
            planned_error=float(stored["planned_error"]),
            **{name: stored[name] for name in ("method", "problem", "interrupted")},
        )
        kinds = {isinstance(label, str) for label in result.labels}
        if len(kinds) > 1 or len(result.labels) not in (0, *shape, math.prod(shape)):
            raise ValueError("its labels do not fit its outputs")
        if any(np.any(each < 0) for each in (result.bias, *(r.variance for r in result.rounds))):
            raise ValueError("a variance or a bias is negative")
        whole = abs(sum(part.weight for part in result.rounds) - 1) < 1e-9
        if not (whole and np.isfinite(result.confidence_interval()).all()):
            raise ValueError("its rounds do not add up to an estimate")
        return result

    def _names(self) -> list[str]:
        """Those that are printed."""
        if self.labels and isinstance(self.labels[0], str):
            return [*map(str, self.labels)]
        outputs, along = self._outputs()
        if outputs[0].place is None:
            return []
        along = "t" if along == "time" else along
        return [f"{along} = {place:.6g}{', ' if name else ''}{name}" for name, place in outputs]

    def _parts(self) -> tuple[list[str], Table, tuple[str, ...]]:
        interval = self.confidence_interval()
        lines = in_lines(self.mean, self.standard_error, interval, self._names(), self.bias)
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
    """A design, and what the pilot expects of it. `estimate` can run it.

    Attributes:
        design: The estimator, the count scheme and the law of the levels, for one batch.
        batches: How many of those.
        points: "sobol" or "random".
        standard_error: That expected.
        cost: That expected, without the pilot.
        seconds: The time expected, without the pilot.
        pilot_cost: What the pilot cost.
        warnings: Reasons to doubt the interval that the run will give.
    """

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
