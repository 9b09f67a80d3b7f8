"""Warnings that point at the user's own line."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HELD = ContextVar("held", default=False)


@contextmanager
def held() -> Iterator[None]:
    """Leave `warn` to a caller that reads the result. Unlike a filter, it spares other threads."""
    token = _HELD.set(True)
    try:
        yield
    finally:
        _HELD.reset(token)


def warn(notes: Iterable[str], urgent: bool = False) -> None:
    """`urgent` notes cannot wait for the result, and so are never `held`."""
    if urgent or not _HELD.get():
        for note in notes:
            warnings.warn(note, stacklevel=_depth())


def _depth() -> int:
    """The `stacklevel` of the first caller outside this package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back:
        module = frame.f_globals.get("__name__", "")
        # Python drops a warning that points at a module named None, as a Snakefile's is.
        if module is not None and not module.startswith("umlmc."):
            break
        frame, level = frame.f_back, level + 1
    return level
