"""Run jobs on threads or on any executor, with the same results whatever runs them.

Each job gets its own random stream, in the order of submission, and results come back in that
order. How work is cut into jobs never depends on the number of workers.
"""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator, SeedSequence

from umlmc.numerics.jit import clock, require_compiler
from umlmc.problems import Problem
from umlmc.sampling.remote import Remote, size_of
from umlmc.sampling.threads import Threads
from umlmc.support import checks
from umlmc.support.text import duration

Seed = Generator | SeedSequence | int | None
_OURS = 0x756D6C  # keeps these streams apart from any that the user spawns from the same seed
_PATIENCE, _DAY = 3.0, 86400  # seconds


class WorkLimitError(RuntimeError):
    """The work needed exceeds `max_cost`. Cutting it short instead would bias the estimate."""


class Job(NamedTuple):
    """A call of function(problem, rng, *arguments)."""

    cost: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _run(problem: Problem, seed: SeedSequence, job: Job) -> tuple[Any, float]:
    start = clock()
    result = job.function(problem, np.random.default_rng(seed), *job.arguments)
    return result, max(clock() - start, 1e-6)  # another thread may have been compiling


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        kinds = "an SDE, Differences, Approximations or a model such as umlmc.models.gbm()"
        raise ValueError(f"problem must be {kinds}, not {problem!r}")
    return problem


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    """Runs one problem's jobs, and keeps account of their cost and speed."""

    def __init__(
        self,
        problem: Problem,
        rng: Seed,
        *,
        stream: int = 0,
        workers: int | None = None,
        executor: Executor | None = None,
        max_cost: float | None = None,
        quiet: bool = False,
    ) -> None:
        """Runners with the same `rng` but another `stream` are independent."""
        require_compiler()
        checked_problem(problem)
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        if not (rng is None or isinstance(rng, Generator | SeedSequence)):
            rng = checks.integer("rng", rng)
        self.is_limited = max_cost is not None  # even infinity says that a long run is meant
        unlimited = max_cost is None or max_cost == math.inf
        self.max_cost = math.inf if unlimited else checks.positive("max_cost", max_cost)
        threads = _cores() if workers is None else checks.integer("workers", workers, 1, 4096)
        self.workers, self.spent = size_of(executor) or threads, 0.0
        if workers is not None and threads != self.workers:
            raise ValueError(
                f"workers={threads} would have no effect, because the executor has its own "
                f"{self.workers}. Leave it out"
            )
        if not isinstance(rng, int):
            rng = int.from_bytes(np.random.default_rng(rng).bytes(16))
        self._seeds = (SeedSequence(rng, spawn_key=(_OURS, stream, k)) for k in count())
        self._executor, self._threads = executor, Threads(threads)
        self._timed = [0.0, 0.0]
        self.switch_to(problem)
        self._started = clock()
        self._next_word = math.inf if quiet else self._started + _PATIENCE

    def switch_to(self, problem: Problem) -> None:
        """Run this problem from now on."""
        self.problem = problem
        problem.prepare()
        self._remote = (
            None if self._executor is None else Remote(self._executor, problem, self.workers)
        )

    def say(self, doing: str) -> None:
        """Tell the user what the pilot is doing, if it has been a while."""
        if (now := clock()) > self._next_word and sys.stderr:
            self._next_word = now + _PATIENCE + (now - self._started) / 4
            print(
                f"umlmc: after {now - self._started:.0f} s, the pilot is {doing}", file=sys.stderr
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.close()

    def generator(self) -> Generator:
        return np.random.default_rng(next(self._seeds))

    def seconds(self, cost: float) -> float:
        """The wall time that `cost` should take, going by the largest jobs so far."""
        return float(cost * self._timed[0] / self._timed[1] / self.workers)

    def require(self, cost: float, what: str) -> None:
        if self.spent + cost > self.max_cost:
            raise WorkLimitError(
                f"max_cost is {self.max_cost:.3g}, but {what} would bring the cost to "
                f"{self.spent + cost:.3g}; stopping short would bias the mean, and so would trying "
                "other seeds until one fits"
            )

    def require_time(self, cost: float) -> None:
        """More than a day is most likely a slip, unless there is a `max_cost`."""
        if (seconds := self.seconds(cost)) > _DAY and not self.is_limited:
            raise ValueError(
                f"this tol or budget would take about {duration(seconds)} (cost {cost:.2g}); "
                "relax it, or set max_cost to go ahead"
            )

    def _submit(self, job: Job) -> "Future[tuple[Any, float]]":
        self.require(job.cost, "the draws now due")
        self.spent += job.cost
        seed = next(self._seeds)
        if self._remote:
            return self._remote.submit(_run, seed, job)
        if self.problem.pace.is_worth_a_thread(job.cost, self.workers):
            return self._threads.submit(_run, self.problem, seed, job)
        done: Future[tuple[Any, float]] = Future()
        done.set_result(_run(self.problem, seed, job))
        return done

    def map(self, jobs: Iterable[Job], doing: Callable[[Job], str] | None = None) -> Iterator[Any]:
        """The jobs' results, in order. Only a bounded number are in flight.

        `doing` words a job of the pilot, for `say`.
        """
        window = max(8 * self.workers, 0 if self._executor is None else 1024)
        flying: deque[tuple[Job, Future[tuple[Any, float]]]] = deque()

        def land() -> Any:
            job, future = flying.popleft()
            while doing and not future.done() and not wait([future], 1.0).done:
                self.say(doing(job))
            result, seconds = future.result()
            self._timed[0] += job.cost * seconds
            self._timed[1] += job.cost * job.cost
            return result

        try:
            for job in jobs:
                if doing:
                    self.say(doing(job))
                flying.append((job, self._submit(job)))
                while flying and (len(flying) >= window or flying[0][1].done()):
                    yield land()
            while flying:
                yield land()
        finally:
            for _, future in flying:
                future.cancel()
