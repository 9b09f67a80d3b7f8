"""Merge one model's shards, and set what was measured beside what Theorem 7 predicts."""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from umlmc.method import theory
from umlmc.method.estimators import Design
from umlmc.numerics.jit import Floats
from umlmc.study.analysis import cells
from umlmc.study.analysis.uncertainty import about, deep_kurtosis, ire_ratios
from umlmc.study.experiment import shards
from umlmc.study.experiment.settings import Settings, read_designs
from umlmc.support.files import read_json
from umlmc.toolkit.moments import LevelMoments
from umlmc.toolkit.prediction import from_moments


class Model:
    """One model's folder of results."""

    def __init__(self, folder: Path, references: Path) -> None:
        self.folder, self.settings = folder, Settings.read(folder / "settings.json")
        self.problem = self.settings.load_problem()
        self.reference = read_json(references)[self.settings.name]
        self.protocol, self.tuning, levels, mesh = (
            read_json(folder / f"{name}.json") for name in ("protocol", "tuning", "levels", "mesh")
        )
        self.known = LevelMoments.from_pilots(levels, mesh)
        batches = range(len(levels["means"]))
        self.jackknife = [LevelMoments.from_pilots(levels, mesh, without) for without in batches]
        self.kurtosis = deep_kurtosis(levels)

    def _row(self, design: Design, sums: Floats, truth: float) -> cells.Row:
        key = (self.settings.name, design.estimator, design.scheme)
        moments, rng = self.known.of(design), self.settings.stream("intervals", *key, design.n)
        sums = about(sums, truth - self.tuning["centre"])
        runs = sums[:, 0].sum()
        _, error, square, _, _, cost, *_ = sums.sum(axis=0) / runs
        ire = cost * square
        prediction = from_moments(design, self.problem, self.known, self.jackknife)
        predicted, doubt = prediction.ire, prediction.ire_error / (prediction.ire or 1)
        ratios = ire_ratios(design, self.problem, moments, self.kurtosis, sums, rng)
        low, high = ire / np.quantile(ratios, [0.975, 0.025])
        below = np.mean(ratios * predicted * rng.lognormal(0, doubt, len(ratios)) <= ire)
        in_paper = self.reference["published"] and design.n == cells.PAPERS_N
        return {
            **dict(zip(("model", "estimator", "scheme"), key, strict=True)),
            "n": design.n,
            "replications": round(runs),
            "ire": ire,
            "predicted": predicted,
            "limit": theory.limiting_ire(design, self.problem, moments),
            "published": cells.published().get(key) if in_paper else None,
            "ire_low": low,
            "ire_high": high,
            "predicted_error": prediction.ire_error,
            "p_value": min(2 * min(below, 1 - below) + 1 / len(ratios), 1.0),
            "mean": truth + error,
            "standard_error": math.sqrt(max(square - error**2, 0) / (runs - 1)),
            "reference": self.reference["value"],
            "predicted_bias": prediction.bias,
            "cost": cost,
            "deepest_level": design.levels(len(sums))[-1],
        }

    def _merged(self, n: int, runs: int) -> shards.Cells:
        files = (self.folder / "settings.json", self.folder / "tuning.json")
        spans = [(start, stop) for size, start, stop in self.protocol["shards"] if size == n]
        paths = [shards.path_of(self.folder, n, *span) for span in spans]
        return shards.merge(paths, shards.origin(*files, self.protocol["scale"], n), runs)

    def rows(self) -> list[cells.Row]:
        merged = {
            int(n): self._merged(int(n), runs) for n, runs in self.protocol["replications"].items()
        }
        truth = self.reference["value"]
        if truth is None:  # then take the most precise of the unbiased cells
            sums = merged[max(merged)]["single/stratified"].sum(axis=0)
            truth = self.tuning["centre"] + sums[1] / sums[0]
        return [
            self._row(replace(design, n=n, scheme=name.split("/")[1]), merged[n][name], truth)
            for design in read_designs(self.tuning)
            for name in merged[max(merged)]
            if name.startswith(f"{design.estimator}/")
            for n in merged
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("references", "output"):
        parser.add_argument(name, type=Path)
    parser.add_argument("models", type=Path, nargs="+", help="each model's folder of results")
    arguments = parser.parse_args()
    try:
        rows = [row for f in arguments.models for row in Model(f, arguments.references).rows()]
    except shards.ShardError as error:
        sys.exit(str(error))
    cells.write_csv(arguments.output, rows)
    print(f"{len(rows)} cells; the least p-value is {min(row['p_value'] for row in rows):.2g}")


if __name__ == "__main__":
    main()
