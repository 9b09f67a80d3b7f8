# Reproduce the experiment of Vihola (2018). docs/workflow.md is the manual.


include: "rules/common.smk"
include: "rules/experiment.smk"
include: "rules/figures.smk"
include: "rules/beyond.smk"
include: "rules/slow.smk"
include: "rules/documents.smk"


rule all:
    default_target: True
    input:
        # Results are named here because figures are committed: without them, a fresh clone would
        # have nothing to do.
        SHARDS,
        rules.references.output,
        rules.collect.output,
        rules.plot_ire.output,
        rules.table.output,
        rules.record.output,
        rules.summary.output,
        # The full scale repeats only the runs. The rest does not depend on their number.
        [] if SCALE == "full" else [rules.plot_levels.output, rules.plot_beyond.output],
        [] if SCALE == "full" else [BEYOND_PARTS, rules.typeset.output],
        [] if SCALE == "full" else [rules.conventions.output, rules.lead.output],
        [] if SCALE == "full" else [rules.slow.output, rules.slow_library.output],
        [] if SCALE == "full" else rules.plot_slow.output,
        {"default": EXECUTED_NOTEBOOKS, "smoke": EXECUTED_NOTEBOOKS[:1], "full": []}[SCALE],
