"""Recognise pandas' Series and DataFrames, whose labels NumPy would drop without a word.

They are known by their attributes, since pandas is optional.
"""

from typing import Any


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame."""
    return hasattr(type(value), "iloc") and hasattr(type(value), "axes")


def is_labelled(value: Any) -> bool:
    """Whether it has labels other than 0, 1, 2, … in order, or is a list of such things."""
    if isinstance(value, list | tuple):
        return any(map(is_labelled, value))
    return is_pandas(value) and any(list(axis) != list(range(len(axis))) for axis in value.axes)


def refuse_labelled(name: str, value: object) -> None:
    """For an argument that is read by position."""
    if is_labelled(value):
        raise ValueError(
            f"{name} has pandas labels, but the components of the state have only positions, so "
            "the labels would be ignored. Put it in the order of the state, with .loc or "
            ".reindex, and then use .to_numpy()"
        )
