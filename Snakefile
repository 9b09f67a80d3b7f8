"""Reproduce the experiment of Vihola (2018). docs/workflow.md is the manual."""


include: "rules/common.smk"
include: "rules/experiment.smk"


rule all:
    default_target: True
    input:
        # Results are named here because figures are committed: without them, a fresh clone would
        # have nothing to do.
        SHARDS,
        f"{RESULTS}/references.json",
