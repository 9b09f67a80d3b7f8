"""Threads that Python does not wait for when it exits.

A kernel cannot be interrupted, and one deep draw can take hours. `ThreadPoolExecutor` joins its
threads at exit, so after Ctrl-C the process would live until that draw was done.
"""

from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any

_Task = tuple["Future[Any]", Callable[..., Any], tuple[Any, ...]]


class Threads:
    """Up to `count` daemon threads, which start as they are needed."""

    def __init__(self, count: int) -> None:
        self._count, self._started = count, 0
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        future: Future[Any] = Future()
        self._tasks.put((future, function, arguments))
        if self._started < self._count:
            self._started += 1
            Thread(target=self._work, name="umlmc", daemon=True).start()
        return future

    def close(self) -> None:
        """Each thread ends after the tasks that have not been cancelled."""
        for _ in range(self._started):
            self._tasks.put(None)

    def _work(self) -> None:
        while task := self._tasks.get():
            future, function, arguments = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*arguments))
                except BaseException as error:
                    future.set_exception(error)
