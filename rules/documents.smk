# The notebooks and the replication report.

# A notebook is executed in place, so a stamp stands for it: Snakemake would delete an output first.
EXECUTED_NOTEBOOKS = [
    f"{RESULTS}/notebooks/{path.stem}.done" for path in sorted(Path("notebooks").glob("*.ipynb"))
]
# The report shows the full scale in place of this run's cells, if there is one.
REPORTED = "figures/full" if Path("figures/full/ire.csv").exists() else FIGURES


rule notebook:
    input:
        LIBRARY,
        study("beyond", "checks", "moments", "pilots", "references", "solvable", "style"),
        notebook="notebooks/{notebook}.ipynb",
    output:
        touch(f"{RESULTS}/notebooks/{{notebook}}.done"),
    log:
        f"{LOGS}/notebook-{{notebook}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=10,
    shell:
        "python -m umlmc.study.notebook {input.notebook:q} >{log:q} 2>&1"


rule findings:
    input:
        [f"{REPORTED}/{name}" for name in ("ire.csv", "ire.pdf", "record.json")],
        rules.collect.output,
        rules.record.output,
        rules.conventions.output,
        rules.join_beyond.output,
        study("findings", "references", "solvable", "tune"),
    output:
        f"{RESULTS}/findings.json",
    log:
        f"{LOGS}/findings.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.findings {REPORTED} {FIGURES} {output} >{log} 2>&1"


rule typeset:
    input:
        sorted(Path("paper").glob("*.typ")),
        rules.plot_levels.output,
        rules.plot_beyond.output,
        f"{REPORTED}/ire.pdf",
        study("typeset"),
        findings=rules.findings.output,
    output:
        shown(
            "paper/report.pdf" if SCALE == "default" else f"{RESULTS}/report.pdf",
            "report",
            "Report",
        ),
    log:
        f"{LOGS}/typeset.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.typeset paper/report.typ {input.findings} {output} >{log} 2>&1"
