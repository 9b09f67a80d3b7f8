"""The parts of `generated_gauntlet.py`: problems that nobody chose, and their answers.

A seed becomes the source of a problem, as a user would write it:

    draft       the source as it is put together, and a rough simulation that gives its sizes
    parts       smooth terms, kinks, bumps, tables and pulses
    events      boundaries and jumps
    payoffs     of the last state, and of several dates
    spellings   models as people write them
    mixed       all of those in one problem, with narrow features in any of its functions
    kinds       plain, walls, jumps, written and mixed

The same source is then solved, by code that shares nothing with umlmc:

    source      run it, for one path or for arrays
    pde         Kolmogorov's backward equation

Every problem is scalar, and none has a diffusion of zero.

And umlmc is tried on it:

    trial       one problem, and the verdict on it
    workers     many, with a time limit
    report      the shares, as Markdown
"""
