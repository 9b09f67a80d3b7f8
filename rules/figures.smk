# From the shards to the figures and tables of the paper's experiment.


rule collect:
    input:
        SHARDS,
        *map(
            each_model,
            ("settings.json", "protocol.json", "levels.json", "mesh.json", "tuning.json"),
        ),
        code("analysis.collect"),
        references=rules.references.output.json,
    output:
        shown(f"{FIGURES}/ire.csv", "cells", "Replication"),
    log:
        f"{LOGS}/collect.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=10,
    shell:
        "python -m umlmc.study.analysis.collect {input.references:q} {output:q} "
        "{FOLDERS:q} >{log:q} 2>&1"


rule plot_ire:
    input:
        each_model("protocol.json"),
        code("publish.plot_ire"),
        cells=rules.collect.output,
    output:
        f"{FIGURES}/ire.pdf",
        shown(f"{FIGURES}/ire.png", "ire", "Replication"),
    log:
        f"{LOGS}/plot-ire.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.plot_ire {input.cells:q} --models {FOLDERS:q} "
        "--output {output:q} >{log:q} 2>&1"


rule table:
    input:
        each_model("protocol.json"),
        code("publish.table"),
        cells=rules.collect.output,
    output:
        shown(f"{FIGURES}/table.md", "table", "Replication"),
    log:
        f"{LOGS}/table.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.table {input.cells:q} {output:q} {FOLDERS:q} >{log:q} 2>&1"


rule plot_levels:
    input:
        *map(each_model, ("protocol.json", "levels.json", "mesh.json", "tuning.json")),
        code("publish.plot_levels"),
    output:
        f"{FIGURES}/levels.pdf",
        shown(f"{FIGURES}/levels.png", "levels", "Replication"),
    log:
        f"{LOGS}/plot-levels.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.plot_levels --models {FOLDERS:q} "
        "--output {output:q} >{log:q} 2>&1"


rule record:
    input:
        SHARDS,
        each_model("protocol.json"),
        code("analysis.record"),
    output:
        f"{FIGURES}/record.json",
    log:
        f"{LOGS}/record.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.analysis.record {output:q} {FOLDERS:q} >{log:q} 2>&1"


rule conventions:
    input:
        needs(f"{RESULTS}/conventions.origin.json", f"{FOLDERS[0]}/settings.json"),
    output:
        table=shown(f"{FIGURES}/conventions.csv", "conventions", "Replication"),
        origin=f"{RESULTS}/conventions.origin.json",
    log:
        f"{LOGS}/conventions.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.analysis.conventions {FOLDERS[0]:q}/settings.json "
        "{output:q} >{log:q} 2>&1"


rule lead:
    input:
        needs(f"{RESULTS}/lead.origin.json", f"{FOLDERS[0]}/settings.json"),
    output:
        table=f"{FIGURES}/lead.csv",
        origin=f"{RESULTS}/lead.origin.json",
    log:
        f"{LOGS}/lead.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=30,
    shell:
        "python -m umlmc.study.analysis.lead {FOLDERS[0]:q}/settings.json {output:q} "
        "--n {EXPERIMENT.longest[0]:q} --runs {EXPERIMENT.longest[1]:q} >{log:q} 2>&1"
