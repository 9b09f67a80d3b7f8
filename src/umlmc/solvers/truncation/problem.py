"""A problem whose levels end where it is told. An unbiased estimate of it is one of E Y_last."""

from collections.abc import Mapping
from dataclasses import replace

from numpy.random import Generator

from umlmc.numerics.jit import Floats
from umlmc.problems import Levels, Problem

FAR = 1000  # a last level that no run can reach


class Truncated(Problem):
    """It has no scheme of higher order, since that would have another bias."""

    def __init__(self, whole: Problem, last: int | None = None) -> None:
        self.whole, self.name, self.labels = whole, whole.name, whole.labels
        self.coupling, self.pace, self.weight = whole.coupling, whole.pace, whole.weight
        self.has_normal_noise, self.bias = whole.has_normal_noise, whole.bias
        self.end_at(last)

    def end_at(self, last: int | None) -> None:
        """With None, the levels go on, and a known rate is not yet claimed.

        A planner that knew of a slow one would go deep at once, to wait for a fast decay.
        """
        known, self._last = self.whole.known, last
        if last is None:
            known, last = replace(known, rate_from=FAR), FAR
        is_whole = known.max_level is not None and known.max_level <= last
        self.known = known if is_whole else replace(known, max_level=last)
        self.remarks = self.whole.remarks + (() if is_whole else (f"BIASED: no level past {last}",))

    @property
    def shape(self) -> tuple[int, ...]:
        """A sampler's is known only once it has been called."""
        return self.whole.shape

    @shape.setter
    def shape(self, shape: tuple[int, ...]) -> None:
        self.whole.shape = shape

    @property
    def definition(self) -> Mapping[str, object]:
        return self.whole.definition

    def why_slow(self, beta: float) -> str:
        return self.whole.why_slow(beta)

    def leads(self, level: int) -> Floats:
        return self.whole.leads(level)

    def tilt(self, level: int, shifts: Floats, shares: Floats, baselines: Floats) -> object:
        return self.whole.tilt(level, shifts, shares, baselines)

    def tilted(self, tilt: object) -> Problem:
        return Truncated(self.whole.tilted(tilt), self._last)

    def turned(self, axes: Floats) -> Problem:
        return Truncated(self.whole.turned(axes), self._last)

    def prepare(self) -> None:
        self.whole.prepare()

    def sample(
        self, levels: Levels, size: int, rng: Generator, uniforms: Floats | None = None
    ) -> Floats:
        return self.whole.sample(levels, size, rng, uniforms)

    def sample_sums(self, levels: Levels, size: int, fold: int, rng: Generator) -> Floats:
        return self.whole.sample_sums(levels, size, fold, rng)

    def cost(self, levels: Levels) -> float:
        return self.whole.cost(levels)

    def dimension(self, levels: Levels) -> int:
        return self.whole.dimension(levels)

    def chunk(self, levels: Levels) -> int:
        return self.whole.chunk(levels)
