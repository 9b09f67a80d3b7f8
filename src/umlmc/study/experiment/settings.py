"""One model's settings, as the workflow writes them to settings.json, and its random streams."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from umlmc.method.estimators import Design
from umlmc.method.levels import LevelDistribution
from umlmc.models.loading import load_problem
from umlmc.problems import Problem
from umlmc.sde.user import SDE
from umlmc.support.files import read_json


@dataclass(frozen=True)
class Settings:
    """Everything that decides a model's numbers, except how many runs are made."""

    name: str
    problem: str
    parameters: dict[str, Any]
    head: int
    tail_exponent: float
    seed: int
    pilot_work: float  # cost spent on each level of the pilot, and on each tier of the mesh
    pilot_depth: int
    mesh_depth: int
    subsequence_depth: int

    @classmethod
    def read(cls, path: Path) -> "Settings":
        return cls(**read_json(path))

    def load_problem(self) -> Problem:
        """An `SDE` keeps Milstein's step, since an exact one would leave no levels to study."""
        problem = load_problem(self.problem, self.parameters)
        return problem.altered(uses_form=False) if isinstance(problem, SDE) else problem

    def stream(self, *purpose: str | int) -> Generator:
        """A generator that depends on the seed, the model and `purpose`, and on nothing else."""
        label = hashlib.sha256(json.dumps([self.name, *purpose]).encode()).digest()
        return np.random.default_rng([self.seed, int.from_bytes(label)])


def read_designs(tuning: dict[str, Any]) -> list[Design]:
    """The designs in a tuning.json."""
    designs = tuning["designs"]
    return [Design(**d | {"distribution": LevelDistribution(**d["distribution"])}) for d in designs]
