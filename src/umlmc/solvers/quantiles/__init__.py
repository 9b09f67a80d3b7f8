"""A quantile, from unbiased estimates of the chance of exceeding a few thresholds.

Everything here is about the upper tail. A quantile below the median is one of minus the payoff.

payoffs   a problem whose payoff is a function of another's
scouting  a first guess, from plain draws of one level
curve     the thresholds, and what their chances say of the quantile and the shortfall
search    `quantile`, which narrows the thresholds until the tolerance is met
"""
