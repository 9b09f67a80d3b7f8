"""The record of what is known, and the attributes that it replaced."""

import numpy as np

import umlmc
from umlmc.problems import Known, Problem


class Released(Problem):
    variance_rate = 3.0

    def __init__(self):
        self.max_level = 2

    @property
    def cautions(self):
        return ("Mind the gap.",)

    def sample(self, levels, size, rng, uniforms=None):
        return np.ones((1, 1, size))

    def cost(self, levels):
        return 2.0 ** levels[-1]


def test_a_subclass_may_set_the_attributes_of_earlier_releases():
    assert Released().known == Known(variance_rate=3.0, max_level=2, cautions=("Mind the gap.",))


def test_the_attributes_of_earlier_releases_can_be_read_and_set():
    problem = umlmc.models.gbm()
    assert (problem.variance_rate, problem.max_level, problem.cost_rate) == (2, None, 1)
    problem.variance_rate = None
    assert problem.known.variance_rate is None
    assert umlmc.models.gbm().known.variance_rate == 2
