# Snakemake reads this profile unasked. It lets the same command resume a run that was killed.
rerun-incomplete: true
# Snakemake's lock outlives a killed run. The Snakefile takes one that dies with its process.
nolock: true
show-failed-logs: true
# What Snakemake remembers of a rule's text must not throw a simulation away; see rules/common.smk.
rerun-triggers: mtime
