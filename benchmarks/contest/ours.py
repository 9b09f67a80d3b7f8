"""umlmc, with its defaults. The pilot is part of every estimate."""

import umlmc


def _estimator(problem, **options):
    return lambda seed: (umlmc.estimate(problem, rng=seed, workers=1, **options).mean, None)


def model(name, parameters, **options):
    return _estimator(getattr(umlmc.models, name)(**parameters), **options)


def double_well(**options):
    problem = umlmc.SDE(lambda t, x: x - x**3, 0.7, x0=1.0, horizon=2, payoff=lambda x: x * x)
    return _estimator(problem, **options)
