# From the configuration to the shards: reference values, pilots, tuning and runs.


localrules:
    settings,
    protocol,


rule settings:
    output:
        f"{RESULTS}/{{model}}/settings.json",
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
        "printf '%s\\n' {params.json:q} | tee {output} >{log}"


# Kept apart from the settings, so that more replications or a new label rerun no simulation.
use rule settings as protocol with:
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
        code("study/references.py", "models.py"),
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
        "python -m umlmc.study.references {output} {FOLDERS} >{log} 2>&1"


rule pilot_levels:
    input:
        problem_file,
        code(*sources.KERNEL, "summary.py", "study/pilots.py"),
        settings=rules.settings.output,
    output:
        f"{RESULTS}/{{model}}/levels.json",
    log:
        f"{LOGS}/levels-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.pilots levels {input.settings} {output} >{log} 2>&1"


rule pilot_mesh:
    input:
        problem_file,
        code(*sources.KERNEL, "study/pilots.py"),
        settings=rules.settings.output,
    output:
        f"{RESULTS}/{{model}}/mesh.json",
    log:
        f"{LOGS}/mesh-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.pilots mesh {input.settings} {output} >{log} 2>&1"


rule tune:
    input:
        code(*sources.ESTIMATORS, "rates.py", "theory.py", "tuning.py"),
        code("study/moments.py", "study/tune.py"),
        pilots=[*rules.settings.output, *rules.pilot_levels.output, *rules.pilot_mesh.output],
    output:
        f"{RESULTS}/{{model}}/tuning.json",
    log:
        f"{LOGS}/tune-{{model}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.tune {input.pilots} {output} >{log} 2>&1"


rule shard:
    input:
        problem_file,
        code(*sources.RUNS),
        settings=rules.settings.output,
        tuning=rules.tune.output,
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
        "python -m umlmc.study.run {input.settings} {input.tuning} {output} --scale {SCALE} "
        "--n {wildcards.n} --start {wildcards.start} --stop {wildcards.stop} >{log} 2>&1; "
        "python -m umlmc.study.progress {RESULTS}/progress.json >&2"
