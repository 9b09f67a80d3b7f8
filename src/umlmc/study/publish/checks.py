"""Set a simulation beside a formula, and beside a wrong formula that it must be able to reject."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot

from umlmc.numerics.jit import Floats
from umlmc.study.publish import style

AGREE = 4.5  # standard errors: a true formula fails one check in 150,000
REJECT = 6.0


class Measured(NamedTuple):
    value: float
    error: float

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * factor)

    def distance(self, claim: float) -> float:
        """In standard errors, allowing for rounding."""
        return abs(self.value - claim) / (self.error + 1e-12 * abs(claim) + 1e-300)


def mean_of(sample: Floats) -> Measured:
    return Measured(float(sample.mean()), float(sample.std(ddof=1)) / len(sample) ** 0.5)


def variance_of(sample: Floats) -> Measured:
    return mean_of((sample - sample.mean()) ** 2).times(len(sample) / (len(sample) - 1))


def check(
    title: str,
    labels: Sequence[object],
    measured: Sequence[Measured],
    formula: Sequence[float],
    wrong: Sequence[float],
    mistake: str,
) -> None:
    """Print and plot all three. Every point must fit `formula`, and one must reject `wrong`."""
    print(f"{title}\n{'':>24}{'simulated':>12}{'±':>9}{'formula':>12}{'wrong':>12}")
    for label, seen, right, other in zip(labels, measured, formula, wrong, strict=True):
        error = seen.error if seen.error > 1e-12 * abs(seen.value) else 0
        verdict = "  rejected" if seen.distance(other) > REJECT else ""
        print(f"{label!s:>24}{seen.value:12.4g}{error:9.1g}{right:12.4g}{other:12.4g}{verdict}")
        assert seen.distance(right) < AGREE, f"{label}: the formula does not fit"
    assert max(map(Measured.distance, measured, wrong)) > REJECT, "the check has no power"
    print(f"The formula fits. Rejected: {mistake}.")

    style.use()
    _, (plain, scaled) = pyplot.subplots(1, 2, figsize=(8, 2.6), dpi=90)
    x, (values, errors) = np.arange(len(labels)), np.transpose(measured)
    plain.errorbar(x, values, 2 * errors, fmt="ko", label="simulated ± 2 s.e.")
    for claims, marker, name in ((formula, "C0_", "formula"), (wrong, "C3x", "wrong")):
        plain.plot(x, claims, marker, markersize=9, label=name)
        scaled.plot(x, list(map(Measured.distance, measured, claims)), marker, markersize=9)
    every = np.concatenate([values, formula, wrong])
    plain.set(title=title, yscale="log" if 0 < 20 * every.min() < every.max() else "linear")
    plain.legend(fontsize=8, frameon=True)
    scaled.axhspan(0, AGREE, color="0.9")
    scaled.set_yscale("symlog", linthresh=10)
    scaled.set(title="Distance from the simulation, in standard errors", ylim=(0, None))
    for axes in (plain, scaled):
        axes.set_xticks(x, [str(label) for label in labels], rotation=25, ha="right")
    pyplot.show()
