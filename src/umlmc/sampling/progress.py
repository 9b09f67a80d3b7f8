"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any


@contextmanager
def progress_bar(cost: float, wanted: bool | None) -> Iterator[Any]:
    """It appears after two seconds, if a person is watching."""
    watched = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
    shown = watched if wanted is None else wanted
    if not shown:
        yield SimpleNamespace(total=cost, n=0, update=lambda _: None)
        return
    from tqdm import tqdm  # slow to import

    layout = "{percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    with tqdm(total=cost, delay=2, leave=False, bar_format=layout) as bar:
        yield bar
