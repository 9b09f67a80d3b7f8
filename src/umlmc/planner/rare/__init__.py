"""Importance sampling, for a value that rare draws make up. It is fitted before the run, so it
cannot move the mean.

glance   a quick look for a huge payoff behind the usual ones, which every problem gets
steering draws at normals of our choosing, however far out
search   the regions of the noise that pay, and a mixture of shifts that covers them
tilting  whether to search, and for what
"""

from umlmc.planner.rare.tilting import find_tilt

__all__ = ["find_tilt"]
