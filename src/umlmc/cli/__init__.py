"""The `umlmc` command. It imports next to nothing until it is ready for Ctrl-C.

arguments   the flags. Reading them needs neither NumPy nor Numba
settings    what the text of `--set` means
commands    what `estimate`, `quantile`, `diagnose` and `paths` do
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from types import FrameType

_EARLY = "umlmc: interrupted before any batch had finished"
# In these, a KeyboardInterrupt may be printed and ignored, or become some other error.
_FRAGILE = ("importlib", "_frozen_importlib", "numba", "llvmlite")
_PATIENCE = 2.0  # seconds, for the main thread to notice Ctrl-C
_NOTICED = threading.Event()


def _leave(message: str = _EARLY) -> None:
    try:
        os.write(2, f"{message}\n".encode())
    finally:
        os._exit(130)


def _watch() -> None:
    """Python handles a signal only between two kernels, so a thread must end one that goes on."""
    import socket

    ours, pythons = socket.socketpair()
    pythons.setblocking(False)
    signal.set_wakeup_fd(pythons.detach(), warn_on_full_buffer=False)

    def wait() -> None:
        while ours.recv(1)[0] != signal.SIGINT:
            pass
        if not _NOTICED.wait(_PATIENCE):
            _leave("umlmc: interrupted inside a long draw, so there is no result")

    threading.Thread(target=wait, daemon=True).start()


def _on_interrupt(_: int, frame: FrameType | None) -> None:
    _NOTICED.set()
    while frame:
        if str(frame.f_globals.get("__name__")).startswith(_FRAGILE):
            _leave()
        frame = frame.f_back
    raise KeyboardInterrupt


def _on_ignored(ignored: "sys.UnraisableHookArgs") -> None:
    """An error in a finaliser cannot be caught."""
    if ignored.exc_type is KeyboardInterrupt:
        _leave()
    sys.__unraisablehook__(ignored)


def _run(arguments: Sequence[str] | None) -> int:
    from umlmc.cli.arguments import parser

    given = parser().parse_args(arguments)
    if arguments is None:
        gc.disable()  # imports make many objects and little garbage
    from umlmc.cli.commands import run

    if arguments is None:
        gc.freeze()
        gc.enable()
    return run(given)


def main(arguments: Sequence[str] | None = None) -> int:
    """With no `arguments`, it reads the command line, and takes the process to be its own."""
    guards = arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        try:
            if guards:
                signal.signal(signal.SIGINT, _on_interrupt)
                sys.unraisablehook = _on_ignored
                _watch()
            return _run(arguments)
        finally:
            if guards:  # Python has yet to tidy up
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                gc.freeze()
    except KeyboardInterrupt:
        print(_EARLY, file=sys.stderr)
        return 130
