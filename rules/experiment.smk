# From the configuration to the shards: reference values, pilots, tuning and runs.

SETTINGS, LEVELS, MESH, TUNING = (
    f"{RESULTS}/{{model}}/{name}.json" for name in ("settings", "levels", "mesh", "tuning")
)


localrules:
    settings,
    protocol,


rule settings:
    input:
        needs(SETTINGS),
    output:
        SETTINGS,
    log:
        f"{LOGS}/settings-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=100,
        runtime=1,
    params:
        json=lambda wildcards: EXPERIMENT.settings_json(wildcards.model),
    shell:
        "printf '%s\\n' {params.json:q} | tee {output:q} >{log:q}"


# Kept apart from the settings, so that more replications or a new label rerun no simulation.
use rule settings as protocol with:
    input:
        needs(f"{RESULTS}/{{model}}/protocol.json"),
    output:
        f"{RESULTS}/{{model}}/protocol.json",
    log:
        f"{LOGS}/protocol-{{model}}.log",
    params:
        json=lambda wildcards: EXPERIMENT.protocol_json(wildcards.model),


rule references:
    input:
        each_model("settings.json"),
        each_model("protocol.json"),
        code("analysis.references"),
    output:
        json=f"{RESULTS}/references.json",
        table=f"{FIGURES}/references.md",
    log:
        f"{LOGS}/references.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.analysis.references {output:q} {FOLDERS:q} >{log:q} 2>&1"


rule pilot_levels:
    input:
        needs(LEVELS, SETTINGS),
    output:
        LEVELS,
    log:
        f"{LOGS}/levels-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.experiment.pilots levels "
        "{RESULTS:q}/{wildcards.model:q}/settings.json {output:q} >{log:q} 2>&1"


rule pilot_mesh:
    input:
        needs(MESH, SETTINGS),
    output:
        MESH,
    log:
        f"{LOGS}/mesh-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.experiment.pilots mesh "
        "{RESULTS:q}/{wildcards.model:q}/settings.json {output:q} >{log:q} 2>&1"


rule tune:
    input:
        code("experiment.tune"),
        pilots=[SETTINGS, LEVELS, MESH],
    output:
        TUNING,
    log:
        f"{LOGS}/tune-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.experiment.tune {input.pilots:q} {output:q} >{log:q} 2>&1"


rule shard:
    input:
        needs(SHARD, SETTINGS, TUNING),
    output:
        SHARD,
    log:
        SHARD_LOG,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=60,
    shell:
        "python -m umlmc.study.experiment.run {RESULTS:q}/{wildcards.model:q}/settings.json "
        "{RESULTS:q}/{wildcards.model:q}/tuning.json {output:q} --scale {SCALE:q} "
        "--n {wildcards.n:q} --start {wildcards.start:q} --stop {wildcards.stop:q} >{log:q} 2>&1; "
        "python -m umlmc.study.experiment.progress {RESULTS:q}/progress.json >&2"
