# Our own experiment: what better schemes and Sobol points gain over the paper's estimators.

BEYOND_PARTS = [f"{RESULTS}/beyond/{model}.csv" for model in models.BY_NAME]


rule beyond:
    input:
        needs(f"{RESULTS}/beyond/{{built_in}}.origin.json"),
    output:
        f"{RESULTS}/beyond/{{built_in}}.csv",
        f"{RESULTS}/beyond/{{built_in}}.origin.json",
    log:
        f"{LOGS}/beyond-{{built_in}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=30,
    params:
        runs=EXPERIMENT.beyond_runs,
        seed=EXPERIMENT.seed,
    shell:
        "python -m umlmc.study.analysis.beyond measure {wildcards.built_in:q} {output:q} "
        "--runs {params.runs:q} --seed {params.seed:q} >{log:q} 2>&1"


rule join_beyond:
    input:
        code("analysis.beyond"),
        cells=f"{REPORTED}/ire.csv",
        parts=BEYOND_PARTS,
    output:
        headline=shown(f"{FIGURES}/beyond.csv", "gains", "Beyond the paper"),
        steps=f"{FIGURES}/beyond-steps.csv",
    log:
        f"{LOGS}/join-beyond.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.analysis.beyond join {output:q} {input.cells:q} "
        "{input.parts:q} >{log:q} 2>&1"


rule plot_beyond:
    input:
        code("publish.plot_beyond"),
        steps=rules.join_beyond.output.steps,
        gains=rules.join_beyond.output.headline,
    output:
        f"{FIGURES}/beyond.pdf",
        shown(f"{FIGURES}/beyond.png", "beyond", "Beyond the paper"),
    log:
        f"{LOGS}/plot-beyond.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.plot_beyond {input.steps:q} {input.gains:q} "
        "{output:q} >{log:q} 2>&1"
