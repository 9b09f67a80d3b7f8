"""Executors, seeds, and machines on which little works."""

import io
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import ROOT

import umlmc
from umlmc import Differences, models
from umlmc.sampling import remote
from umlmc.sampling.runner import Runner


def pair(table):
    return Differences(
        lambda n, size, rng: table[:2] * rng.random((size, 2)) / 2**n, lambda n: 2**n
    )


class Counting(ProcessPoolExecutor):
    jobs = payloads = 0

    def submit(self, function, key, payload, *rest):
        self.jobs, self.payloads = self.jobs + 1, self.payloads + (payload is not None)
        return super().submit(function, key, payload, *rest)


def test_a_large_sampler_with_two_outputs_is_sent_only_a_few_times():
    with Counting(2, get_context("spawn")) as pool:
        result = umlmc.estimate(pair(np.ones(10**5)), tol=2e-3, rng=1, executor=pool)
    assert np.array_equal(result.mean, umlmc.estimate(pair(np.ones(10**5)), tol=2e-3, rng=1).mean)
    assert pool.payloads < pool.jobs / 4


def test_a_worker_that_has_lost_the_problem_gets_it_again(monkeypatch):
    monkeypatch.setattr(remote, "_KEPT", 0)
    with ThreadPoolExecutor(2) as pool:
        result = umlmc.estimate(pair(np.ones(10**5)), tol=0.02, rng=2, executor=pool)
    assert np.array_equal(result.mean, umlmc.estimate(pair(np.ones(2)), tol=0.02, rng=2).mean)


def test_forecasts_count_the_executors_workers():
    with ThreadPoolExecutor(37) as pool, Runner(models.gbm(), 1, executor=pool) as runner:
        assert runner.workers == 37


def test_long_numpy_seeds_are_distinct():
    seeds = 1797999999123456789 + np.arange(3)
    assert len({umlmc.estimate(models.gbm(), tol=1e-2, rng=seed).mean for seed in seeds}) == 3


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_it_prints_to_a_narrow_stream(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(umlmc.diagnose(models.gbm(), rng=3), umlmc.plan(models.gbm(), tol=1e-2), flush=True)
    assert b"variance beta = " in sys.stdout.buffer.getvalue()


def python(code, **variables):
    command = [sys.executable, "-c", f"import umlmc; {code}"]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def test_without_the_compiler_it_says_so():
    finished = python("umlmc.SDE(lambda t, x: x, lambda t, x: x, 1)", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in finished.stderr


ENDLESS = """
import numba, umlmc

@numba.njit("float64(float64)", nogil=True)
def spin(x):
    while x < 4:
        x = 3.9 * x * (1 - x)
    return x

def sample(level, size, rng):
    print("inside", flush=True)
    return spin(0.3)

problem = umlmc.Differences(sample, lambda n: 1)
if __name__ == "__main__":
    umlmc.estimate(problem, tol=1, workers=2)
"""


@pytest.mark.parametrize("shell", [False, True])
def test_ctrl_c_ends_the_process_while_a_kernel_runs(tmp_path, shell):
    """From the shell, the kernel has the main thread."""
    path = tmp_path / "endless.py"
    path.write_text(ENDLESS)
    line = ["-c", "from umlmc.cli import main; main()", "estimate", f"{path}:problem", "--tol=1"]
    with subprocess.Popen(
        [sys.executable, *([*line, "--workers=1"] if shell else [path])],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert b"inside" in process.stdout.readline()
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == (130 if shell else -signal.SIGINT)
        finally:
            process.kill()


def test_it_works_with_nowhere_to_cache(tmp_path):
    """A file where each folder should be stops even root from writing."""
    shutil.copytree(
        ROOT / "src/umlmc", tmp_path / "umlmc", ignore=shutil.ignore_patterns("__pycache__")
    )
    for face in tmp_path.rglob("__init__.py"):
        face.with_name("__pycache__").touch()
    blocked = str(tmp_path / "umlmc/__pycache__")
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    code = "p = umlmc.Differences(lambda n, s, r: r.random(s) / 2**n, lambda n: 2**n); "
    finished = python(
        code + "print(umlmc.__file__, umlmc.estimate(p, tol=0.1))",
        PYTHONPATH=str(tmp_path),
        **places,
    )
    assert str(tmp_path) in finished.stdout and "95% interval" in finished.stdout, finished.stderr
