"""What to run. Each module uses only those above it.

overrides   what the user has chosen
verdict     the rates at which the levels decay, and whether they are enough
pilot       measures the levels, until it can give that verdict
rare/       importance sampling, for a value that rare draws make up
sharper     a scheme of higher order, if it wins
axes        the directions of the noise that deserve the best Sobol coordinates
adaptation  those three, and whether batches run in teams, as a plan keeps them
relative    absolute tolerances from a relative one
allocation  shares the work of a batch among the levels
forecast    the tail, and the variance and cost of one method
proportion  draws a share of what a forecast run would
selection   tries the methods that are left, and picks one
"""
