"""The parts of `generated_gauntlet.py`: problems that nobody chose, and their answers.

A seed becomes the source of a problem, as a user would write it:

    draft       the source as it is put together, and a rough simulation that gives its sizes
    parts       smooth terms, kinks, bumps, tables and pulses
    payoffs     of the last state, and of several dates
    spellings   models as people write them
    kinds       plain, walls, jumps and written

The same source is then solved, by code that shares nothing with umlmc:

    source      run it, for one path or for arrays
    elements    piecewise polynomials, and their derivatives
    leaps       what a jump does to them
    backward    Kolmogorov's equation, refined until it agrees with itself

No problem has a diffusion of zero, a wall with a short pulse, or a mirror that moves or has jumps.

And umlmc is tried on it:

    trial       one problem, and the verdict on it
    workers     many, with a time limit
    report      the shares, as Markdown
"""
