"""Make each random parameter a variable of the state, which stays where it starts."""

from dataclasses import replace
from functools import lru_cache

from umlmc.sde.programs import Programs
from umlmc.sde.schemes.scheme import Needs, Scheme

WEIGHT = "input weight"  # a variable: the likelihood ratio, if rare values are drawn more often


@lru_cache(maxsize=256)
def _holding(programs: Programs, names: tuple[str, ...]) -> Programs:
    """Programs read variables by name, so none of them changes."""
    return replace(programs, start={**programs.start, **dict.fromkeys(names, 0.0)})


def with_random_inputs(scheme: Scheme, needs: Needs) -> Scheme:
    if needs.report.draws.rare_inputs:
        scheme = replace(scheme, programs=_holding(scheme.programs, (WEIGHT,)))
    if not needs.model.random_parameters:
        return scheme
    names = tuple(name for name in needs.model.laws if name not in scheme.programs.variables)
    # A far draw can make the equation stiff, or wild, so β is measured.
    convergence = scheme.convergence._replace(is_proven=False)
    return replace(scheme, programs=_holding(scheme.programs, names), convergence=convergence)
