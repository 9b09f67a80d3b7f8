"""A user's SDE, from plain Python functions."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from umlmc.compiler.emit.jitting import MOST_IN_A_TUPLE
from umlmc.numerics.jit import require_compiler
from umlmc.problems import Problem
from umlmc.sde.jumps import Jumps
from umlmc.sde.model.arguments import specify
from umlmc.sde.problem import PathProblem


class SDE(PathProblem):
    """E payoff(X), where dX = drift(t, X) dt + diffusion(t, X) dB and X₀ = x0.

    The functions take one path, and are compiled here and now. No derivative is needed.

    Args:
        drift (Callable | ArrayLike): drift(t, x), or a constant. For a system, one entry for each
            component, or one for all.
        diffusion (Callable | ArrayLike): Likewise, and component i is then driven by Brownian
            motion i. It may instead give a matrix with a column for each Brownian motion, or for a
            scalar SDE a list of noises.
        x0 (float | Sequence): A number, or for a system a sequence. A SciPy distribution in place
            of any number is drawn once for each path.
        horizon: The end. By default the last of the `dates`, or 1. With `math.inf`, every path
            runs until it is absorbed.
        payoff: A function of the last state, which may return several numbers or a dict of them;
            a number; or a name, which reads component 0. By default it is "value", that
            component itself. With `absorb` and `dates` and no `on_exit`, it is "survival", which is
            1.
        correlation: Of the Brownian motions: a matrix, or one number for every pair.
        strike: A named option's. A list gives an output for each, on the same paths.
        barrier: A named option's, if it knocks in or out.
        rate: The rate at which a named option is discounted. A function is not.
        dates: Increasing times. A payoff function then gets x[k], the state on dates[k], and a
            name looks only at those.
        parameters (dict | dataclass | Series): Numbers, arrays and SciPy distributions. Any
            function may take them as a last argument, and read `p.k` or `p["k"]`. `replace` and
            `gradient` know each name.
        calculus: "ito" or "stratonovich".
        jumps: One `Jumps`, or a list.
        absorb: Boundaries that end a path. A pair (lower, upper) bounds component 0, by numbers,
            functions of t, or None. It may also be a function of t and x that is positive inside.
        reflect: Boundaries that turn a scalar path back, as such a pair.
        on_exit: on_exit(t, x), or a number, is what an absorbed path pays in place of `payoff`.
            By default it pays 0.

    Example:
        >>> well = umlmc.SDE(lambda t, x: x - x**3, 0.7, x0=1, horizon=2, payoff=lambda x: x * x)
        >>> print(f"{umlmc.estimate(well, tol=5e-4, rng=1).mean:.2f}")
        0.85
    """

    def __init__(
        self,
        drift: Callable[..., Any] | ArrayLike,
        diffusion: Callable[..., Any] | ArrayLike,
        x0: Any,
        horizon: float | None = None,
        payoff: Callable[..., Any] | str | float | None = None,
        *,
        correlation: float | Sequence[Sequence[float]] | None = None,
        strike: float | Sequence[float] | None = None,
        barrier: float | None = None,
        rate: float = 0.0,
        dates: Sequence[float] | None = None,
        parameters: Any = None,
        calculus: str = "ito",
        jumps: Jumps | Sequence[Jumps] | None = None,
        absorb: Sequence[Any] | Callable[..., Any] | None = None,
        reflect: Sequence[Any] | None = None,
        on_exit: Callable[..., Any] | float | None = None,
    ) -> None:
        arguments = dict(locals())
        require_compiler()
        super().__init__(specify(arguments))  # which analyses, discretises, transforms and compiles
        _ = self.course, self.run.regularity  # what cannot be run is an error now, and not later
        if self.model.size <= MOST_IN_A_TUPLE:
            self.sharpened()  # so that no estimate has to wait for the compiler

    def replace(self, **changes: Any) -> PathProblem:
        """The same problem, with other values for some arguments or parameters.

        Args:
            **changes: Any of `x0`, `horizon`, `dates`, the parameters, boundaries that are numbers,
                `payoff` with its `strike`, `barrier` and `rate`, and `on_exit`. A new payoff keeps
                those of the old one's terms that it can use. Only a new function compiles.

        Returns:
            A new SDE.

        Example:
            >>> ou = umlmc.SDE(lambda t, x, p: -p.k * x, 0.5, x0=1, parameters={"k": 1})
            >>> print(f"{umlmc.estimate(ou.replace(k=2, x0=3), tol=5e-4, rng=1).mean:.1f}")
            0.4
        """
        return super().replace(**changes)

    def gradient(self, *names: str) -> Problem:
        """A problem whose outputs are the derivatives of this one's mean.

        An unbiased method is used if there is one. Otherwise they are difference quotients, and the
        result reports their `bias`. Its own `gradient` gives second derivatives.

        Args:
            *names: Any of `x0`, the parameters, and other arguments that are numbers.

        Returns:
            A problem with one output for each name, or for each of its entries.

        Example:
            >>> ou = umlmc.SDE(lambda t, x, p: -p.k * x, 0.5, x0=1, parameters={"k": 1})
            >>> print(umlmc.estimate(ou.gradient("x0", "k"), tol=5e-4, rng=1).mean.round(2))
            [ 0.37 -0.37]
        """
        return super().gradient(*names)
