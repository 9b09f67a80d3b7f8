"""Notice when a function reads a pandas object by position, which would ignore its labels.

pandas does its own work on symbols, so look-ups and alignment mean what they always do. An object
may be reached in any way, or be made on the spot, so it is the calls into pandas that are watched.
"""

import inspect
from types import FrameType
from typing import Any

import numpy as np

from umlmc.compiler.record.arrays import has_symbols
from umlmc.support.labels import is_labelled, is_pandas


class LabelsError(ValueError):
    """Its message describes the object."""


def by_position(thing: Any) -> Any:
    """For a use in which labels play no part, such as a sum or the values of a table."""
    return thing.to_numpy() if is_pandas(thing) else thing


def _is_in_pandas(frame: FrameType | None) -> bool:
    return frame is not None and str(frame.f_globals.get("__name__")).startswith("pandas.")


def _arguments(frame: FrameType) -> list[Any]:
    names, rest, keywords, values = inspect.getargvalues(frame)
    named = [values.get(name) for name in names]
    return [*named, *values.get(rest or "", ()), *values.get(keywords or "", {}).values()]


def lost_labels(frame: FrameType) -> LabelsError | None:
    """For a call that has just begun: the error, if it asks pandas to go by position."""
    method = frame.f_code.co_name
    if not _is_in_pandas(frame) or _is_in_pandas(frame.f_back) or method == "__init__":
        return None
    arguments = _arguments(frame)
    labelled = next((each for each in arguments if is_pandas(each) and is_labelled(each)), None)
    if labelled is None:
        return None
    # To iterate over a DataFrame gives its labels.
    is_converted = method == "__array__" or (method == "__iter__" and labelled.ndim == 1)
    sequences = [each for each in arguments if isinstance(each, np.ndarray | list | tuple)]
    if not (is_converted or has_symbols(sequences)):
        return None
    labels = [*map(repr, next(axis for axis in labelled.axes[::-1] if _is_named(axis))[:4])]
    listed = ", ".join(labels if len(labels) < 4 else [*labels[:3], "…"])
    return LabelsError(f"a pandas {type(labelled).__name__} with the labels {listed}")


def _is_named(axis: Any) -> bool:
    return list(axis) != list(range(len(axis)))
