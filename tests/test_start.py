"""What happens in a new process, before the first estimate."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import umlmc
from umlmc.cli.arguments import MODELS

COMMAND = [Path(sys.executable).with_name("umlmc"), "estimate", "gbm", "--tol=1e-2", "--seed=1"]
ESTIMATE = "import umlmc; print(umlmc.estimate(umlmc.models.gbm(), tol=1e-2, rng=1).mean)"


def with_cache(folder):
    return {"env": os.environ | {"NUMBA_CACHE_DIR": str(folder)}, "text": True}


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_neither_numba_nor_numpy(flag):
    command = [sys.executable, "-X", "importtime", COMMAND[0], flag]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "umlmc.cli" in imported and "numba" not in imported and "numpy" not in imported


def test_help_names_the_real_models():
    assert tuple(umlmc.models.ON_COMMAND_LINE) == MODELS


def test_it_says_once_that_it_is_compiling(tmp_path):
    first, second = (
        subprocess.run(COMMAND, capture_output=True, check=True, **with_cache(tmp_path))
        for _ in range(2)
    )
    assert (first.stderr.count("compiling"), second.stderr) == (1, "")
    assert first.stdout.splitlines()[0] == second.stdout.splitlines()[0]


def test_ctrl_c_while_compiling_prints_one_line(tmp_path):
    def listen():  # a runner may have started the tests with the signal ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    options = {"stderr": subprocess.PIPE, "preexec_fn": listen}
    with subprocess.Popen(COMMAND, **options, **with_cache(tmp_path)) as process:
        assert "compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "umlmc: interrupted before any batch had finished\n"
    assert process.returncode == 130


@pytest.mark.parametrize(
    "change",
    [
        "import sys; sys.modules['umlmc.numerics.internals'] = None",
        "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))",
    ],
)
def test_another_numba_costs_only_time(tmp_path, change):
    code = f"{change}; from umlmc.numerics import jit; assert not jit.SHORTCUTS; {ESTIMATE}"
    printed = subprocess.check_output([sys.executable, "-c", code], **with_cache(tmp_path))
    usual = umlmc.estimate(umlmc.models.gbm(), tol=1e-2, rng=1).mean
    assert float(printed) == pytest.approx(usual, rel=1e-10)
