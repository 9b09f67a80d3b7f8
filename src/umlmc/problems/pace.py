"""How much work is negligible. A unit of cost takes nanoseconds in a kernel, and more in NumPy.

Efforts are multiples of the cost of one draw of the first level.
"""

import math
from abc import ABC, abstractmethod


class Pace(ABC):
    """Every size that depends on how quick a problem is."""

    # The pilot.
    first_effort: int  # on each level, in its first pass
    first_draws: int  # but at least this many draws
    precision: int  # draws for each unit of kurtosis, before a variance is believed
    most_effort: int  # on one measurement
    overreach: float  # how many times that a new level may cost
    most_levels: int  # above the first
    sobol_effort: int  # on each level, in the first look at Sobol points
    coupled_draws: int  # the fewest paths through all levels

    # `diagnose`.
    diagnosis_depth: int
    diagnosis_effort: int

    # The run.
    sobol_slowdown: float  # the time of a quasi-random draw, over a pseudo-random one's
    fold: int  # draws that `sample_sums` should add into each value

    @abstractmethod
    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        """Of `batches`, each with these draws and cost. Small ones share the cost of a call."""

    @abstractmethod
    def jobs_in_a_measurement(self, draws: int, cost: float) -> int: ...

    @abstractmethod
    def is_worth_a_thread(self, cost: float, workers: int) -> bool: ...


class Compiled(Pace):
    """Kernels that release the GIL, and whose cost is in time steps."""

    first_effort, first_draws, precision = 2**11, 128, 30
    most_effort, overreach, most_levels = 2**21, math.inf, 12
    sobol_effort, coupled_draws = 2**13, 256
    diagnosis_depth, diagnosis_effort = 8, 2**23
    sobol_slowdown, fold = 2.0, 16
    _SMALL_JOB, _LARGE_JOB, _THREAD = 2**21, 2**24, 2**17  # time steps

    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        return min(min(max(cost * batches / 16, self._SMALL_JOB), self._LARGE_JOB) / cost, 256)

    def jobs_in_a_measurement(self, draws: int, cost: float) -> int:
        return 1 if cost < self._SMALL_JOB else min(4, draws)

    def is_worth_a_thread(self, cost: float, workers: int) -> bool:
        return cost >= self._THREAD


class Interpreted(Pace):
    """The user's own code, whose cost is in any unit."""

    first_effort, first_draws, precision = 2**9, 32, 10
    most_effort, overreach, most_levels = 2**19, 1.0, 10
    sobol_effort, coupled_draws = 2**10, 32
    diagnosis_depth, diagnosis_effort = 0, 2**15
    sobol_slowdown, fold = 1.2, 1
    _JOB = 2**16  # draws

    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        return min(self._JOB / draws, 4)

    def jobs_in_a_measurement(self, draws: int, cost: float) -> int:
        return min(4, draws)

    def is_worth_a_thread(self, cost: float, workers: int) -> bool:
        return workers > 1
