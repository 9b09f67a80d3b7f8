"""Folders of files that only this user can have written, and that are seen to be whole.

Whoever can write machine code that we load can run anything as this user. So a file is read only if
it and our folders above it belong to this user, and nobody else may write to them. The file itself
is checked once it is open, so swapping a folder further up gains nothing.
"""

import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_DRAWERS = 16  # folders that share the space, so that tidying one is quick
_SUFFIX, _CHECKSUM = ".kernel", 32


def users_cache() -> Path:
    """The XDG specification says to ignore a relative path."""
    named = Path(os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", ""))
    return named if named.is_absolute() else Path.home() / ".cache"


def _require_private(status: os.stat_result) -> None:
    if sys.platform == "win32":  # its access lists do not show in a file's mode
        return
    if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError("another user can write there")


def _make(folder: Path) -> None:
    """`mkdir` would leave the parents' modes to the umask."""
    if not folder.is_dir():
        _make(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


class Folder(NamedTuple):
    """The folder base/name. The base may be shared, but no part of the name."""

    base: Path
    name: str
    most_bytes: int  # beyond which the files used least lately go

    @property
    def path(self) -> Path:
        return self.base / self.name

    def _file(self, key: bytes) -> Path:
        digest = hashlib.sha256(key).hexdigest()
        return self.path / digest[0] / (digest + _SUFFIX)

    def _enter(self, folder: Path, making: bool) -> None:
        here = self.base
        for part in folder.relative_to(self.base).parts:
            here = here / part
            if making:
                _make(here)
            _require_private(here.stat())

    def is_usable(self) -> bool:
        """It is made if need be."""
        try:
            self._enter(self.path, making=True)
        except OSError:
            return False
        return os.access(self.path, os.W_OK)

    def read(self, key: bytes) -> bytes | None:
        file = self._file(key)
        try:
            self._enter(file.parent, making=False)
            with file.open("rb") as opened:
                _require_private(os.fstat(opened.fileno()))
                checksum, content = opened.read(_CHECKSUM), opened.read()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(file)
        return content if checksum == _checksum(file, content) else None

    def write(self, key: bytes, content: bytes) -> None:
        file = self._file(key)
        with suppress(OSError):
            self._enter(file.parent, making=True)
            handle, name = tempfile.mkstemp(dir=file.parent)
            try:
                with os.fdopen(handle, "wb") as draft:
                    draft.write(_checksum(file, content) + content)
                Path(name).replace(file)
            finally:
                Path(name).unlink(missing_ok=True)
            self._tidy(file.parent)

    def _tidy(self, drawer: Path) -> None:
        files = [(file.stat(), file) for file in drawer.iterdir()]
        used = 0
        for status, file in sorted(files, key=lambda each: -each[0].st_mtime):
            used += status.st_size
            if used > self.most_bytes // _DRAWERS:
                file.unlink(missing_ok=True)  # another process may have been here first
