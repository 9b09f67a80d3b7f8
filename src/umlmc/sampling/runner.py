"""Run jobs on threads or on any executor, with the same results whatever runs them.

Each job gets its own random stream, in the order of submission, and results come back in that
order. How work is cut into jobs never depends on the number of workers.
"""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from numpy.random import Generator, SeedSequence

from umlmc.problems import Problem
from umlmc.support import checks

Seed = Generator | SeedSequence | int | None


class WorkLimitError(RuntimeError):
    """The work needed exceeds `max_cost`. Cutting it short instead would bias the estimate."""


class Job(NamedTuple):
    """A call of function(problem, rng, *arguments)."""

    cost: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _run(problem: Problem, seed: SeedSequence, job: Job) -> tuple[Any, float]:
    start = time.perf_counter()
    result = job.function(problem, np.random.default_rng(seed), *job.arguments)
    return result, time.perf_counter() - start


@lru_cache(maxsize=4)
def _unpickled(payload: bytes) -> Problem:
    problem: Problem = cloudpickle.loads(payload)
    problem.prepare()
    return problem


def _run_remotely(payload: bytes, seed: SeedSequence, job: Job) -> tuple[Any, float]:
    return _run(_unpickled(payload), seed, job)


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
    ) -> None:
        """Runners with the same `rng` but another `stream` are independent."""
        if not isinstance(problem, Problem):
            kinds = "an SDE, Differences, Approximations or a model such as umlmc.models.gbm()"
            raise ValueError(f"problem must be {kinds}, not {problem!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        if not (rng is None or isinstance(rng, Generator | SeedSequence)):
            rng = checks.integer("rng", rng)
        self.is_limited = max_cost is not None  # even infinity says that a long run is meant
        unlimited = max_cost is None or max_cost == math.inf
        self.max_cost = math.inf if unlimited else checks.positive("max_cost", max_cost)
        self.workers = _cores() if workers is None else checks.integer("workers", workers, 1, 4096)
        self.problem, self.spent = problem, 0.0
        entropy = np.random.default_rng(rng).integers(2**63, size=4).tolist()
        self._seeds = SeedSequence(entropy, spawn_key=(stream,))
        self._executor, self._threads = executor, ThreadPoolExecutor(self.workers)
        self._payload = b""
        self._timed = np.zeros(2)
        problem.prepare()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def generator(self) -> Generator:
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def seconds(self, cost: float) -> float:
        """The wall time that `cost` should take, going by the largest jobs so far."""
        return float(cost * self._timed[0] / self._timed[1] / self.workers)

    def require(self, cost: float, what: str) -> None:
        if self.spent + cost > self.max_cost:
            raise WorkLimitError(
                f"max_cost is {self.max_cost:.3g}, but {what} would bring the cost to "
                f"{self.spent + cost:.3g}; stopping short would bias the mean"
            )

    def _submit(self, job: Job) -> "Future[tuple[Any, float]]":
        self.require(job.cost, "the draws now due")
        self.spent += job.cost
        seed = self._seeds.spawn(1)[0]
        if self._executor is not None:
            self._payload = self._payload or cloudpickle.dumps(self.problem)
            return self._executor.submit(_run_remotely, self._payload, seed, job)
        if self.problem.pace.is_worth_a_thread(job.cost, self.workers):
            return self._threads.submit(_run, self.problem, seed, job)
        done: Future[tuple[Any, float]] = Future()
        done.set_result(_run(self.problem, seed, job))
        return done

    def map(self, jobs: Iterable[Job]) -> Iterator[Any]:
        """The jobs' results, in order. Only a bounded number are in flight."""
        window = max(8 * self.workers, 0 if self._executor is None else 1024)
        flying: deque[tuple[Job, Future[tuple[Any, float]]]] = deque()

        def land() -> Any:
            job, future = flying.popleft()
            result, seconds = future.result()
            self._timed += job.cost * np.array([seconds, job.cost])
            return result

        try:
            for job in jobs:
                flying.append((job, self._submit(job)))
                while flying and (len(flying) >= window or flying[0][1].done()):
                    yield land()
            while flying:
                yield land()
        finally:
            for _, future in flying:
                future.cancel()
