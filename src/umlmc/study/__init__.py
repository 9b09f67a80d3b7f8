"""The paper's experiment: `experiment` simulates, `analysis` compares, and `publish` shows.

The rules in `rules/` run these modules as commands. `sources` and `staleness` tell them when to.
"""
