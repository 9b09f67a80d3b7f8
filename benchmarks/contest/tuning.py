"""Find the expert's quickest settings for an error, with the answer in hand."""

import time
from statistics import median

import numpy as np

from contest import expert

STEPS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# Powers of two, which keep a Sobol sequence balanced, and whole batches halfway between them.
PATHS = sorted([2**k for k in range(4, 25)] + [3 * expert.BATCH * 2**k for k in range(11)])
MOST_GRIDS = 5
SCRAMBLES = 8  # the fewest that are commonly advised for an error bar
SEEDS = range(1000, 1024)  # none of which the benchmark is run on
# A run's time is about its steps times its paths. Within this factor, only a clock can tell.
SIMILAR_WORK = 1.6


class _Trials:
    """Runs with so many steps, over the seeds. Each number of paths continues the one before."""

    def __init__(self, equation, exact, steps):
        self.exact, self.errors = exact, {}
        self.grids = [g for g in range(1, MOST_GRIDS + 1) if steps % 2 ** (g - 1) == 0]
        self.sequences = [expert.Sequence(equation, steps, len(self.grids), s) for s in SEEDS]

    def error(self, paths, grids):
        """The error of each seed's run."""
        for more in PATHS:
            if more <= paths and more not in self.errors:
                self.errors[more] = np.array([each.means(more) for each in self.sequences])
        return self.errors[paths][:, :grids] @ expert.richardson_weights(grids) - self.exact


def _seconds(run, equation, settings):
    times = []
    for seed in range(5):
        start = time.process_time()
        run(equation, seed, **settings)
        times.append(time.process_time() - start)
    return median(times)


@np.errstate(all="ignore")  # the coarsest grids may blow up
def _sufficient(trials, target, scrambles):
    """The settings of least work whose mean over so many scrambles has the target's RMSE."""
    found, settled = [], set()
    for work, steps, paths in sorted((s * p, s, p) for s in STEPS for p in PATHS):
        if found and work > SIMILAR_WORK * found[0]["steps"] * found[0]["paths"]:
            break
        for grids in trials[steps].grids:
            if (steps, grids) in settled:
                continue
            errors = trials[steps].error(paths, grids)
            bias, deviation = errors.mean(), errors.std(ddof=1)
            if not abs(bias) < target + 4 * deviation / len(errors) ** 0.5:
                settled.add((steps, grids))  # no number of paths would do
            elif bias**2 + deviation**2 * (1 / scrambles - 1 / len(errors)) <= target**2:
                settled.add((steps, grids))
                found.append({"steps": steps, "paths": paths, "grids": grids})
    return found


def search(equation, exact, targets):
    """For each target, the quickest settings of a bare `value` and of one `with_error_bar`."""
    trials = {steps: _Trials(equation, exact, steps) for steps in STEPS}
    best = {}
    for target in targets:
        bare = _sufficient(trials, target, 1)
        barred = [
            each | {"scrambles": SCRAMBLES} for each in _sufficient(trials, target, SCRAMBLES)
        ]
        best[f"{target:.0e}"] = {
            "value": min(bare, key=lambda s: _seconds(expert.value, equation, s)),
            "error bar": min(barred, key=lambda s: _seconds(expert.with_error_bar, equation, s)),
        }
    return best
