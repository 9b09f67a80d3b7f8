"""From the shards to numbers that can be compared.

references, solvable  exact values and exact moments
collect, uncertainty  each cell's efficiency and its interval, beside the prediction
cells                 the CSV files, and the paper's Table 1
conventions, variants the paper's unstated conventions, and steps that depart from them
lead                  a rule, found after the fact, that fits Heston's coupled sum too
beyond, slow/         our own experiments: Sobol points, and β ≤ γ
record, findings      what made the numbers, and all that the report quotes
"""
