"""A problem made from an `Equation`. It measures the little that the programs cannot settle."""

from dataclasses import replace
from typing import Any

import numpy as np

from umlmc.numerics.jit import Floats
from umlmc.problems import Known
from umlmc.sde.payoffs.roughness import HEAVY_POLE
from umlmc.sde.problem import PathProblem
from umlmc.sde.terrain.summary import MATERIAL
from umlmc.sde.user.domain import OutOfTableError, first_defined, rate_at_a_root

_SLOW = 1.25  # a β at a root that no pilot could tell from 1
_BRISK = 1.5  # and one that it need not check


class EquationProblem(PathProblem):
    partial_operations: frozenset[str] = frozenset()  # of its functions; see `facts.bounds`

    def find_known(self) -> Known:
        terrain, root_chance = self.terrain, self.terrain.root_chance
        is_plain = not (self.step.events or self.step.paired or terrain.rare_chances)
        smooth = is_plain and self.is_smooth and terrain.is_sure
        known = replace(super().find_known(), smooth=smooth)
        if terrain.has_heavy_pole:
            known = replace(known, cautions=(*known.cautions, HEAVY_POLE))
        if self._is_exact or not (self.partial_operations or root_chance):
            return known
        twin = self._as(self._variant)
        twin.known = known  # the searches ask for it
        first = first_defined(twin) if self.partial_operations else 0
        known = replace(known, safe_level=first)
        if known.variance_rate or first is None or root_chance < MATERIAL or self._jumps:
            return known
        if (rate := rate_at_a_root(twin, first)) < _SLOW:
            return replace(known, variance_rate=min(max(rate, 0.1), 1.0), best_rate=1.0)
        return replace(known, variance_rate=_BRISK) if rate > _BRISK <= known.best_rate else known

    def combine(self, *arguments: Any, **keywords: Any) -> Floats:
        draws = super().combine(*arguments, **keywords)
        if "entry" not in self.partial_operations or not np.isnan(draws).any():
            return draws
        if self._is_exact or self.known.safe_level is None:
            raise OutOfTableError(
                "a path gave NaN on fine meshes too, most likely where an index is out of range. "
                "Clip the index, or lengthen the table"
            )
        return draws
