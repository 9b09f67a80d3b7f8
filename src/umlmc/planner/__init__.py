"""What to run. Each module uses those above it.

pilot       measures the levels, and judges how fast they decay
allocation  shares the work of a batch among the levels
forecast    the variance and cost of one method
overrides   what the user has chosen
selection   tries the methods that are left, and picks one
"""
