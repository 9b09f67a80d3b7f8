# The experiment. docs/workflow.md explains each key, and schema.yaml checks them.
version: 1
scale: default
seed: 2018

# Any model may override these.
head: 6 # levels with a tuned probability, before the geometric tail (the paper's m)
tail_exponent: 1.5
pilot_depth: 12
mesh_depth: 13 # var(Y − Y_i) is measured against 2^13 steps
subsequence_depth: 7 # the coupled sum may skip levels below this one

models:
  gbm: { label: gBM, head: 1 }
  cir: { label: CIR, parameters: { negative_root: pay-zero } }
  heston: { label: Heston, parameters: { negative_root: pay-zero } }
  modified-gbm: { label: Modified gBM }
  # Your own, with a reference value if you know it:
  # well: { problem: "examples/well.py:well", reference: 0.849627 }

scales:
  smoke:
    replications: { 1e3: 400, 1e4: 100 } # n: runs
    pilot_work: 4e6
    shard_draws: 1e6 # runs × n in one job
    beyond_runs: 20 # estimates behind each point of figures/beyond.csv
    slow_runs: 200 # runs behind each row of figures/slow.csv
    slow_library_runs: 1 # and of figures/slow-library.csv
  default:
    replications: { 1e3: 1e5, 1e4: 1e5, 1e5: 1e4, 1e6: 1e3 }
    pilot_work: 2.5e8
    shard_draws: 1e9
    beyond_runs: 1000
    slow_runs: 1e4
    slow_library_runs: 20
  full:
    replications: { 1e3: 1e5, 1e4: 1e5, 1e5: 1e5, 1e6: 1e5 }
    pilot_work: 2.5e8
    shard_draws: 2.5e9
