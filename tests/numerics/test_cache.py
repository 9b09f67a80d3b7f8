"""Numba's kernels are kept in a private folder, and nothing that happens there is a crash."""

import numba
import pytest

from umlmc.numerics.cache import compiled
from umlmc.numerics.jit import COMPILING, Kernel


def doubled(x):
    return 2 * x


@pytest.fixture
def files(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "named"))
    monkeypatch.setattr(compiled, "folder", compiled.folder.__wrapped__)
    monkeypatch.setattr(COMPILING, "has_spoken", True)
    return lambda: list(tmp_path.rglob("*.kernel"))


def is_loaded(x=1.5):
    """As in a new process."""
    kernel = Kernel(doubled)
    assert kernel(x) == 2 * x
    return bool(kernel.form("python").stats.cache_hits)


def test_each_signature_is_compiled_once(files):
    assert [is_loaded(x) for x in (1.5, 2.5, 1, 2)] == [False, True, False, True]


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:99], lambda old: old[:999] + b"????" + old[1003:]]
)
def test_a_damaged_file_is_replaced(files, damage):
    is_loaded()
    (file,) = files()
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_file_that_others_can_write_is_replaced(files):
    is_loaded()
    files()[0].chmod(0o664)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_shared_folder_is_passed_over(files, monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "package" / "compiled.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    for base in ("named", "package/__pycache__", "home"):
        assert [is_loaded(), is_loaded()] == [False, True]
        assert compiled.folder().base == tmp_path / base
        compiled.folder().path.chmod(0o775)
    assert compiled.folder() is None
    assert not is_loaded()
