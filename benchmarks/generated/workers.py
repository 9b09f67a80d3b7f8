"""Run tasks in forked processes, any of which may hang or die."""

import multiprocessing
import signal
from multiprocessing.connection import wait

_ALARMS = (signal.SIGPROF, signal.SIGALRM)  # which kill a process even inside a kernel
_IDLE = 10  # limits, after which a task that waits without using the processor is late too


def _serve(work, pipe, limit):
    def tick(seconds=limit):
        signal.setitimer(signal.ITIMER_PROF, seconds)
        signal.setitimer(signal.ITIMER_REAL, _IDLE * seconds)

    for each in (*_ALARMS, signal.SIGINT):
        signal.signal(each, signal.SIG_DFL)
    # A fork holds the parent's end of the pipe too, so only the sentinel tells that it has gone.
    parent = multiprocessing.parent_process().sentinel
    while parent not in wait([pipe, parent]):
        task = pipe.recv()
        tick()
        made = work(task, tick)
        tick(0)
        pipe.send(made)


def _start(work, limit):
    context = multiprocessing.get_context("fork")  # so that it starts with the kernels loaded
    pipe, other = context.Pipe()
    process = context.Process(target=_serve, args=(work, other, limit), daemon=True)
    process.start()
    other.close()
    return pipe, process


def results(work, tasks, jobs, limit):
    """Yield each task, how it ended ("done", "late" or "died"), and `work(task, tick)`.

    The limit is in seconds of the processor, so a busy machine fails no task. A tick renews it.
    """
    waiting, processes, busy = list(reversed(tasks)), {}, {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                if len(busy) == len(processes):
                    processes.update([_start(work, limit)])
                pipe = next(each for each in processes if each not in busy)
                busy[pipe] = waiting.pop()
                pipe.send(busy[pipe])
            for pipe in wait(list(busy)):
                try:
                    end, made = "done", pipe.recv()
                except (EOFError, ConnectionError):
                    process = processes.pop(pipe)
                    process.join()
                    end, made = "late" if -process.exitcode in _ALARMS else "died", None
                yield busy.pop(pipe), end, made
    finally:
        for process in processes.values():
            process.kill()
            process.join()
