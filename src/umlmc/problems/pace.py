"""How much work is negligible. A unit of cost takes nanoseconds in a kernel, and more in NumPy.

An effort is a multiple of the pace's `unit` of cost.
"""

from abc import ABC, abstractmethod


class Pace(ABC):
    """Every size that depends on how quick a problem is."""

    # The pilot.
    first_effort: int  # on each level, in its first pass
    first_draws: int  # but at least this many draws
    first_reach: int  # of one draw of the deepest level in that pass
    first_precision: int  # draws for each unit of kurtosis, before a variance is believed
    precision: int  # the same, once the run is known to be large
    usual_effort: int  # on one measurement
    most_effort: int  # on one measurement, while the verdict is open
    most_levels: int  # above the first
    sobol_effort: int  # on each level, in the first look at Sobol points
    coupled_draws: int  # the fewest paths through all levels
    brief_run: int  # one that takes less time than refining its forecast could save

    # `diagnose`.
    diagnosis_depth: int
    diagnosis_effort: int

    # The run.
    padding: int  # the most effort spent just to have enough draws for an interval
    coordinate: float  # the effort by which a quasi-random one exceeds a pseudo-random one
    fold: int  # draws that `sample_sums` should add into each value
    lanes: int  # draws that take little longer together than one does alone

    @abstractmethod
    def unit(self, cost: float) -> float:
        """If one draw of the first level has this cost."""

    @abstractmethod
    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        """Of `batches`, each with these draws and cost. Small ones share the cost of a call."""

    @abstractmethod
    def jobs_in_a_measurement(self, draws: int, cost: float) -> int: ...

    def is_slight(self, cost: float) -> bool:
        """Whether it takes about as long as handing out a few jobs does."""
        return False

    @abstractmethod
    def is_worth_a_thread(self, cost: float, workers: int) -> bool: ...


class Compiled(Pace):
    """Kernels that release the GIL. Cost is in time steps, each worth `weight` simple ones."""

    first_effort, first_draws, first_reach, first_precision, precision = 2**13, 128, 2**9, 30, 30
    usual_effort, most_effort, most_levels = 2**21, 2**26, 12
    sobol_effort, coupled_draws, brief_run = 2**15, 256, 2**22
    diagnosis_depth, diagnosis_effort = 8, 2**23
    padding, coordinate, fold, lanes = 2**20, 1.0, 16, 32
    _SMALL_JOB, _LARGE_JOB, _THREAD = 2**21, 2**24, 2**18

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = weight

    def unit(self, cost: float) -> float:
        return 1 / self._weight

    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        cost *= self._weight
        return min(min(max(cost * batches / 16, self._SMALL_JOB), self._LARGE_JOB) / cost, 256)

    def jobs_in_a_measurement(self, draws: int, cost: float) -> int:
        return 1 if cost * self._weight < self._SMALL_JOB else min(4, draws)

    def is_slight(self, cost: float) -> bool:
        return cost * self._weight < self._THREAD

    def is_worth_a_thread(self, cost: float, workers: int) -> bool:
        # The main thread must stay free for Ctrl-C, even with one worker.
        return cost * self._weight >= (self._THREAD if workers > 1 else self._LARGE_JOB / 2)


class Interpreted(Pace):
    """The user's own code, whose cost is in any unit. One draw may take minutes."""

    first_effort, first_draws, first_reach, first_precision, precision = 2**8, 32, 2**5, 4, 10
    usual_effort, most_effort, most_levels = 2**19, 2**21, 10
    sobol_effort, coupled_draws, brief_run = 2**10, 32, 0
    diagnosis_depth, diagnosis_effort = 0, 2**15
    padding, coordinate, fold, lanes = 2**11, 0.0, 1, 0
    _JOB = 2**16  # draws

    def unit(self, cost: float) -> float:
        return cost

    def batches_in_a_job(self, draws: int, cost: float, batches: int) -> float:
        return min(self._JOB / draws, 4)

    def jobs_in_a_measurement(self, draws: int, cost: float) -> int:
        return min(4, draws)

    def is_worth_a_thread(self, cost: float, workers: int) -> bool:
        return workers > 1
