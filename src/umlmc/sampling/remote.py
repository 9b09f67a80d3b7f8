"""Run jobs on any executor, and send a large problem to each worker only once."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from typing import Any

import cloudpickle

from umlmc.problems import Problem

_SMALL = 2**16  # bytes of a problem that simply goes with every job
_KEPT = 4  # problems in a worker
_problems: OrderedDict[bytes, Problem] = OrderedDict()


def size_of(executor: Any) -> int | None:
    """How many jobs it runs at once, if it is of a kind that says."""
    with suppress(Exception):
        return sum(executor._client.nthreads().values()) or None  # Dask
    sizes = (getattr(executor, name, None) for name in ("num_workers", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


def _on_worker(key: bytes, payload: bytes | None, call: Callable[..., Any], *arguments: Any) -> Any:
    """The result and the shape of the output, or None if this worker lacks the problem."""
    problem = _problems.get(key)
    if problem is None:
        if payload is None:
            return None
        problem = cloudpickle.loads(payload)
        problem.prepare()
        _problems[key] = problem
        with suppress(KeyError):  # another thread was quicker
            while len(_problems) > _KEPT:
                _problems.popitem(last=False)
    return call(problem, *arguments), problem.shape


class Remote:
    """One problem on one executor, which has `size` workers."""

    def __init__(self, executor: Executor, problem: Problem, size: int) -> None:
        self._executor, self._problem = executor, problem
        self._payload = cloudpickle.dumps(problem)
        self._key, large = hashlib.sha256(self._payload).digest(), len(self._payload) > _SMALL
        self._to_send = size if large else float("inf")
        # A worker that lacks the problem would turn back every job in a long queue.
        self._room = threading.Semaphore(2 * size if large else 2**30)

    def submit(self, *call: Any) -> "Future[Any]":
        """The future of call[0](problem, *call[1:])."""
        outer: Future[Any] = Future()

        def send(payload: bytes | None) -> None:
            inner = self._executor.submit(_on_worker, self._key, payload, *call)
            outer.add_done_callback(lambda _: outer.cancelled() and inner.cancel())
            inner.add_done_callback(receive)

        def receive(inner: "Future[Any]") -> None:
            with suppress(InvalidStateError):  # it was cancelled here
                try:
                    if (answer := inner.result()) is None:
                        return send(self._payload)
                except BaseException as error:
                    return outer.set_exception(error)
                # A sampler's shape is known only once it has been called.
                self._problem.shape = answer[1]
                return outer.set_result(answer[0])

        self._room.acquire()
        outer.add_done_callback(lambda _: self._room.release())
        self._to_send -= 1
        send(self._payload if self._to_send >= 0 else None)
        return outer
