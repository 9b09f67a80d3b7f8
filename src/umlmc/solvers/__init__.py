"""The functions that users call, and what they return.

unbiased     `estimate` and `plan`
arguments    the checks of their arguments, and of the other solvers'
rounds       the run itself, in rounds whose weights are fixed beforehand
resuming/    joining a new run to an earlier result of the same problem
quotients/   the width and the bias of a derivative that has no unbiased method
quantiles/   `quantile`
biased       `biased_mlmc`
truncation/  where that stops the levels, and the bias that this leaves
diagnostics  `diagnose`
dependent    counts that depend on the draws (Theorem 28)
result       `Result` and `Plan`
stored       the checks of a saved result
outputs      the name and the date of each output, and their plot
intervals    Student's interval, and how an estimate is printed
covariance   how outputs vary together, and functions of their means
cautions     reasons to doubt an interval, in words
"""
