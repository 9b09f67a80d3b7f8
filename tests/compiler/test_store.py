"""Kernels are kept on disk, and nothing that happens to them there changes a result."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from recording import in_a_loop, unchecked

from umlmc.compiler.emit import store


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """What has been compiled. The store is an empty folder."""
    made, compile = [], store.machine_code
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(store, "machine_code", lambda *given: made.append(1) or compile(*given))
    return made


def run(power=3, factor=2.0):
    """As a new process would."""
    store.kernel.cache_clear()
    program = unchecked(lambda t, x: factor * x**power, 1.0)
    assert in_a_loop(program, np.full((2, 3), 1.5)) == pytest.approx(factor * 1.5**power)


def test_a_program_is_compiled_once_whatever_its_numbers(compiled):
    run(), run(), run(factor=5.0)
    assert len(compiled) == 1
    run(power=4)
    assert len(compiled) == 2


def test_another_version_or_processor_compiles_again(compiled, monkeypatch):
    run()
    monkeypatch.setattr(store, "_versions", lambda: b"another")
    run()
    assert len(compiled) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda old, _: b"", lambda old, _: old[:-9], lambda old, _: old[::-1], lambda _, other: other],
)
def test_a_damaged_file_is_replaced(compiled, damage):
    run(), run(power=4)
    files = list(store.folder().path.glob("*/*"))
    contents = [file.read_bytes() for file in files]
    for file, old, other in zip(files, contents, contents[::-1], strict=True):
        file.write_bytes(damage(old, other))
    run(), run(power=4), run(), run(power=4)
    assert len(compiled) == 4


def test_a_store_that_cannot_be_written_only_costs_time(compiled, monkeypatch):
    run()
    (file,) = store.folder().path.glob("*/*")
    file.unlink(), file.mkdir()
    run()
    assert list(file.parent.iterdir()) == [file]  # no draft is left
    (blocked := file / "plain").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    run()
    assert len(compiled) == 3


@pytest.mark.parametrize("level", range(4), ids=["file", "drawer", "kernels", "umlmc"])
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_nothing_that_others_can_write_is_loaded(compiled, level, mode):
    run()
    (file,) = store.folder().path.glob("*/*")
    [file, *file.parents][level].chmod(mode)
    run()
    assert len(compiled) == 2


def test_nothing_of_another_users_is_loaded(compiled, monkeypatch):
    run()
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    run()
    assert len(compiled) == 2


def test_its_folders_are_private_under_any_umask(compiled, tmp_path):
    before = os.umask(0)
    try:
        run(), run()
    finally:
        os.umask(before)
    assert len(compiled) == 1
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}


def test_a_relative_cache_home_is_ignored(compiled, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert store.folder().path == tmp_path / ".cache/umlmc/kernels"


def test_the_space_is_bounded_and_what_was_used_lately_stays(compiled, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 16 * 4000)
    store._kept("dear", lambda: b"first" * 200)
    for k in range(200):
        store._kept(str(k), lambda: bytes(1000))
        for file in store.folder().path.glob("*/*"):  # for clocks that are coarse
            os.utime(file, (0, file.stat().st_mtime - 1))
        assert store._kept("dear", bytes) == b"first" * 200
    assert sum(file.stat().st_size for file in store.folder().path.glob("*/*")) <= store.MAX_BYTES


def test_a_second_process_compiles_nothing(tmp_path):
    code = """if True:
        import pathlib, sys, numpy as np, umlmc
        from umlmc.compiler.emit import store
        made, compile = [], store.machine_code
        store.folder = lambda: store.Folder(pathlib.Path(sys.argv[1]), "kernels", 2**25)
        store.machine_code = lambda *given: made.append(1) or compile(*given)
        noise = lambda t, x: np.interp(x, [0, 1, 2], [0.5, 0.7, 0.6])
        problem = umlmc.SDE(lambda t, x: np.sin(x) > 0.5, noise, 1.0, payoff=lambda x: x * x)
        print(len(made), problem.sample((2, 3), 5, np.random.default_rng(0)).sum())
    """
    first, second = (
        subprocess.check_output([sys.executable, "-c", code, tmp_path]).split() for _ in range(2)
    )
    assert int(first[0]) > 0 == int(second[0])
    assert first[1] == second[1]


def test_the_suite_has_a_store_of_its_own(request):
    named = os.environ.get("NUMBA_CACHE_DIR")
    assert store.folder().path.is_relative_to(named or request.config.rootpath)
