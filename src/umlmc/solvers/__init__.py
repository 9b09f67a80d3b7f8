"""The functions that users call, and what they return.

unbiased     `estimate` and `plan`
rounds       the run itself, in rounds whose weights are fixed beforehand
resuming     joining a new run to an earlier result
quantiles/   `quantile`
biased       `biased_mlmc`
diagnostics  `diagnose`
dependent    counts that depend on the draws (Theorem 28)
result       `Result` and `Plan`
intervals    Student's interval, and how an estimate is printed
covariance   how outputs vary together, and functions of their means
cautions     reasons to doubt an interval, in words
"""
