"""A problem's source as it is put together.

Parts are written in a standard state z, which starts near 0 and moves by about 1 over the horizon.
The user's state is x = shift + scale · z, so a part is met at every scale.
"""

import math
import re
from functools import cached_property, partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from generated import source
from generated.pde.equation import Equation, Wall

_PATHS = 1000  # of the rough simulation
_IMPORTS = {
    "math.": "import math",
    "np.": "import numpy as np",
    "interpolate.": "from scipy import interpolate",
    "stats.": "from scipy import stats",
}


class Generated(NamedTuple):
    source: str  # it defines `make()`, which returns the problem
    equation: Equation
    features: tuple[str, ...]
    tolerance: float  # over the payoff's deviation
    has_gradient: bool  # in x0, with levels that can decay fast enough
    deviation: float | None = None  # in place of the payoff's, which rare large values would swell


def short(number, digits=3):
    """Rounded, as a person would type it."""
    return float(f"{number:.{digits}g}") + 0.0


def less(name, number):
    """The text of name − number."""
    if not number:
        return name
    return f"({name} - {number!r})" if number > 0 else f"({name} + {-number!r})"


def total(terms):
    return " + ".join(terms).replace("+ -", "- ") or "0.0"


def times(factor, text):
    return text if factor == 1 else f"{factor!r} * {text}"


class Draft:
    def __init__(self, rng, *, geometric=False):
        self.rng, self.geometric = rng, geometric
        self.horizon = 1.0 if self.chance(0.4) else short(self.log_uniform(1e-3, 1e3), 2)
        self.scale = 1.0 if self.chance(0.3) else short(self.log_uniform(1e-3, 1e3), 2)
        self.shift, self.start = 0.0, round(self.uniform(-1, 1), 1)
        if geometric:  # the coefficients are in proportion to x, which stays positive
            self.shift, self.start = self.scale, 0.0
            self.scale = short(self.shift * self.uniform(0.08, 0.35), 2)
        elif self.chance(0.35):
            self.shift = short(self.sign() * self.scale * self.log_uniform(1, 1e3), 2)
        self.negated = self.chance(0.25)
        self.terms, self.factors = [], []  # of the drift, and of the diffusion
        self.statements = {"drift": [], "diffusion": []}  # which change `value` after that
        self.bodies = {}  # of a coefficient that is not made of parts
        self.definitions, self.features = [], ["geometric"] if geometric else []
        self.breaks, self.times, self.payoff_breaks = [], [], []  # in x, and in t
        self.payoff, self.rough, self.has_gradient = ["return x"], False, True
        self.x0 = self.x(self.start)
        self.keywords = {}  # the text of more arguments of `SDE`, or of others in place of these
        self.parameter = None  # a typical value of p.k, if the coefficients take p
        self.steps = 24  # of the rough simulation
        self.tails, self.farther = 2.0, 0.0  # how far the reach is beyond what that saw

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def uniform(self, low, high):
        return short(self.rng.uniform(low, high))

    def log_uniform(self, low, high):
        return short(math.exp(self.rng.uniform(math.log(low), math.log(high))))

    def integer(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def sign(self):
        return 1 if self.chance(0.5) else -1

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def x(self, z):
        return short(self.shift + self.scale * z, 12)

    def t(self, share):
        return short(self.horizon * share, 12)

    def kink_at(self, *zs):
        self.breaks += [self.x(z) for z in zs]

    def define(self, stem, text):
        """A constant of the module, and its name."""
        name = f"{stem}_{len(self.definitions) + 1}"
        self.definitions.append(f"{name} = {text}")
        return name

    def function(self, header, lines):
        """Its source. It gets z from x, if it uses z and they differ."""
        text = "\n    ".join(lines)
        if (self.shift, self.scale) == (0, 1):
            text = re.sub(r"\bz\b", "x", text)
        elif re.search(r"\bz\b", text):
            text = f"z = {less('x', self.shift)} / {self.scale!r}\n    {text}"
        return f"def {header}:\n    {text}"

    def _coefficient(self, name, value, unit):
        header = f"{name}(t, x)" if self.parameter is None else f"{name}(t, x, p)"
        if name in self.bodies:
            return self.function(header, self.bodies[name])
        unit = short(unit / self.shift if self.geometric else unit)
        scaled = times(unit, "x * value" if self.geometric else "value")
        if scaled == "value" and not self.statements[name]:
            return self.function(header, [f"return {value}"])
        lines = [f"value = {value}", *self.statements[name], f"return {scaled}"]
        return self.function(header, lines)

    def text(self, *more):
        noise = (-1 if self.negated else 1) * self.scale / math.sqrt(self.horizon)
        blocks = [
            "\n".join(line for line in self.definitions if not line.startswith("def ")),
            *(block for block in self.definitions if block.startswith("def ")),
            self._coefficient("drift", total(self.terms), self.scale / self.horizon),
            self._coefficient("diffusion", " * ".join(self.factors), noise),
            *more,
        ]
        body = "\n\n\n".join(filter(None, blocks))
        imports = [line for prefix, line in _IMPORTS.items() if prefix in body]
        return "\n".join([*imports, "import umlmc", "", "", body, ""])

    def coefficients(self, defined):
        if self.parameter is None:
            return defined["drift"], defined["diffusion"]

        def with_parameter(function):
            return lambda t, x, k=self.parameter: function(t, x, SimpleNamespace(k=k))

        return with_parameter(defined["drift"]), with_parameter(defined["diffusion"])

    @cached_property
    def paths(self):
        """Rough ones, as (times, paths), to place strikes and walls where they matter."""
        drift, diffusion = self.coefficients(source.run_for_arrays(self.text()))
        grid = np.union1d(np.linspace(0, self.horizon, self.steps + 1), self.times)
        rng, states = np.random.default_rng(0), [np.full(_PATHS, self.x0)]
        for t, h in zip(grid[:-1].tolist(), np.diff(grid).tolist(), strict=True):
            x, noise = states[-1], math.sqrt(h) * rng.standard_normal(_PATHS)
            push = np.clip(h * drift(t + h / 2, x), -2 * self.scale, 2 * self.scale)  # tamed
            x = x + push + diffusion(t + h / 2, x) * noise
            states.append(np.maximum(x, states[-1] / 4) if self.geometric else x)
        return np.array(states)

    @property
    def spread(self):
        """The deviation of the last state, or less if that is due to its tails."""
        low, high = np.quantile(self.paths[-1], [0.16, 0.84])
        return float(min((high - low) / 2, self.paths[-1].std()))

    def rounded(self, x):
        """To about a hundredth of the spread."""
        return round(float(x), 2 - math.floor(math.log10(self.spread) + 0.5)) + 0.0

    def quantile(self, chance):
        return self.rounded(np.quantile(self.paths[-1], chance))

    def sizes(self):
        """Those that an `Equation` needs."""
        low, high = np.quantile(self.paths, [0.01, 0.99], axis=1)
        low, high = float(low.min()), float(high.max())
        beyond = self.tails * (high - low) + self.farther
        reach = low - beyond, high + beyond
        if self.geometric:
            reach = 0.0, (high + self.farther) * (high / low) ** 3
        return {"core": (low, high), "reach": reach, "spread": self.spread}

    def program(self):
        """The whole source, which defines `make()`."""
        arguments = {"x0": self.x0, "horizon": self.horizon, "payoff": "payoff"} | self.keywords
        lines = [f"    {name}={value}," for name, value in arguments.items() if value is not None]
        make = ["return umlmc.SDE(", "    drift,", "    diffusion,", *lines, ")"]
        blocks = ["def make():\n    " + "\n    ".join(make)]
        if arguments["payoff"] == "payoff":
            header = "payoff(x)" if self.parameter is None else "payoff(x, p)"
            blocks.insert(0, self.function(header, self.payoff))
        return self.text(*blocks)

    def finish(self, described=lambda defined: {}):
        """`described` gives more of the `Equation`, from what the source defines for arrays."""
        text = self.program()
        defined = source.run_for_arrays(text)
        drift, diffusion = self.coefficients(defined)
        known = self.sizes() | {
            "drift": drift,
            "diffusion": diffusion,
            "x0": self.x0,
            "horizon": self.horizon,
            "payoff": source.run("import math\n" + self.function("payoff(x)", self.payoff))[
                "payoff"
            ],
            "breaks": tuple(self.breaks),
            "times": tuple(self.times),
            "payoff_breaks": tuple(self.payoff_breaks),
        }
        if self.geometric:
            known["lower"] = Wall(0.0, absorbs=False)
            known["breaks"] += tuple(known["core"][0] / 2**k for k in range(1, 5))
        # A payoff that jumps gains less from Sobol points, so it is asked for less.
        tolerance = self.log_uniform(5e-4, 1e-2) if self.rough else self.log_uniform(1e-4, 3e-3)
        if self.parameter is not None:
            known["given"] = lambda k: {
                "drift": partial(drift, k=k),
                "diffusion": partial(diffusion, k=k),
            }
        equation = Equation(**(known | described(defined)))
        return Generated(text, equation, tuple(self.features), tolerance, self.has_gradient)
