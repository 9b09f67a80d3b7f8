"""umlmc, with its defaults. The pilot is part of every estimate."""

import umlmc


def _estimator(problem, **options):
    return lambda seed: (umlmc.estimate(problem, rng=seed, workers=1, **options).mean, None)


def model(name, parameters, **options):
    return _estimator(getattr(umlmc.models, name)(**parameters), **options)


def readme_sde(**options):
    problem = umlmc.SDE(
        drift=lambda t, x: -x, diffusion=lambda t, x: 0.5, x0=1.0, payoff=lambda x: x * x
    )
    return _estimator(problem, **options)
