"""A first level whose few draws agree is not taken for a constant."""

import numpy as np

import umlmc
from umlmc.sampling.runner import Runner
from umlmc.sampling.survey import Survey
from umlmc.sampling.unseen import unseen_variances


def test_a_coarser_level_says_what_it_may_have_missed():
    def sample(levels, size, rng):
        """Level 1 has had no luck."""
        hits = rng.random((size, 1)) < 0.01
        return 1.0 * hits * (np.array(levels) == 0)

    problem = umlmc.Approximations(sample, lambda level: 2**level)
    survey = Survey(Runner(problem, 0, workers=1))
    survey.measure({(-1, 0): 4000, (-1, 1): 32, (1, 2): 32})
    assert survey.variance((-1, 1)) == 0 < survey.variance((-1, 0))
    unseen = unseen_variances(survey, [(-1, 1), (1, 2)], sobol=False)
    assert unseen[0, 0] >= survey.table([(-1, 0)])[1][0, 0]
