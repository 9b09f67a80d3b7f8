# The paper's open question: the unbiased estimators against MLMC, when β ≤ γ.


rule slow:
    input:
        needs(f"{RESULTS}/slow.origin.json"),
    output:
        table=shown(f"{FIGURES}/slow.csv", "quantiles", "Slow decay"),
        origin=f"{RESULTS}/slow.origin.json",
    log:
        f"{LOGS}/slow.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=15,
    shell:
        "python -m umlmc.study.analysis.slow.comparison {output:q} "
        "--runs {EXPERIMENT.slow_runs:q} --seed {EXPERIMENT.seed:q} >{log:q} 2>&1"


rule slow_library:
    input:
        needs(f"{RESULTS}/slow-library.origin.json"),
    output:
        table=f"{FIGURES}/slow-library.csv",
        origin=f"{RESULTS}/slow-library.origin.json",
    log:
        f"{LOGS}/slow-library.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=15,
    shell:
        "python -m umlmc.study.analysis.slow.library {output:q} "
        "--runs {EXPERIMENT.slow_library_runs:q} --seed {EXPERIMENT.seed:q} >{log:q} 2>&1"


rule plot_slow:
    input:
        code("publish.plot_slow"),
        table=rules.slow.output.table,
    output:
        f"{FIGURES}/slow.pdf",
        shown(f"{FIGURES}/slow.png", "slow", "Slow decay"),
    log:
        f"{LOGS}/plot-slow.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.plot_slow {input.table:q} {output:q} >{log:q} 2>&1"
