"""The parts of `peers.py` and `nonlinear.py`.

    entries       the problems, and who runs on each with what settings
    measure       one entry, in a process of its own
    results       the CSV file, and the table made from it
    equations     the problems of `nonlinear.py`
    tuning        the search for the expert's quickest settings, which settings.json keeps

Each contestant has a module: ours, expert, with_qmcpy, with_quantlib, with_pyfeng, with_diffrax.
Its functions take an entry's settings, do what can be done once, and return a function from a seed
to an estimate and its standard error. The error is None where the benchmark does not use one.
"""
