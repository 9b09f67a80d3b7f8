"""What the report and the notebook say of slow.csv."""

from typing import Any

import numpy as np

from umlmc.study.analysis.cells import Row
from umlmc.study.analysis.slow.comparison import PERCENTS, SHARE, SWEPT_AT
from umlmc.study.analysis.slow.problems import PROBLEMS


def select(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]


def curve(rows: list[Row], problem: str, scheme: str) -> list[Row]:
    """One tuned method, at each tolerance."""
    share = None if scheme == "mlmc" else SHARE
    return select(rows, problem=problem, scheme=scheme, law="tuned", share=share)


def order(rows: list[Row]) -> float:
    """The fitted r in median cost ∝ tol^(−r)."""
    tolerances, costs = np.log([(row["tol"], row["cost_50"]) for row in rows]).T
    return -float(np.polyfit(tolerances, costs, 1)[0])


def iid_over_stratified(rows: list[Row], problem: str, column: str) -> float:
    """The geometric mean, over every tolerance and tail exponent, of tuned designs' ratios."""
    iid, stratified = (
        np.log([row[column] for row in select(rows, problem=problem, scheme=scheme, law="tuned")])
        for scheme in ("iid", "stratified")
    )
    return float(np.exp((iid - stratified).mean()))


def _of_problem(rows: list[Row], problem: str) -> dict[str, Any]:
    curves = {scheme: curve(rows, problem, scheme) for scheme in ("mlmc", "iid", "stratified")}
    shown = {scheme: select(own, tol=SWEPT_AT)[0] for scheme, own in curves.items()}
    fixed = select(rows, problem=problem, scheme="stratified", law="geometric")
    pairs = zip(curves["stratified"], curves["mlmc"], strict=True)
    return {
        "shown": shown | {"geometric": min(fixed, key=lambda row: row["cost_50"])},
        "orders": {scheme: order(own) for scheme, own in curves.items()},
        "over_mlmc": [ours["cost_50"] / mlmc["cost_50"] for ours, mlmc in pairs],
        "iid_over_stratified": {
            str(q): iid_over_stratified(rows, problem, f"cost_{q}") for q in PERCENTS
        },
    }


def summary(rows: list[Row]) -> dict[str, Any]:
    unbiased = [row for row in rows if row["scheme"] != "mlmc"]
    return {
        "problems": {problem: _of_problem(rows, problem) for problem in PROBLEMS},
        "tolerances": sorted({row["tol"] for row in rows}),
        "deepest_level": max(row["deepest_level"] for row in rows),
        "unbiased_cells": len(unbiased),
        "largest_z": max(abs(row["mean_z"]) for row in unbiased),
    }
