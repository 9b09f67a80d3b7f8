# The notebooks and the replication report.

# A notebook is executed in place, so a stamp stands for it: Snakemake would delete an output first.
# Only the default scale writes to it. The others write a copy.
EXECUTED_NOTEBOOKS = [
    f"{RESULTS}/notebooks/{path.stem}.done" for path in sorted(Path("notebooks").glob("*.ipynb"))
]


rule notebook:
    input:
        lambda wildcards: files_behind(Path(f"notebooks/{wildcards.notebook}.ipynb")),
        lambda wildcards: figures_read(Path(f"notebooks/{wildcards.notebook}.ipynb")),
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
    params:
        destination=(
            [] if SCALE == "default" else ["--copy", f"{RESULTS}/notebooks/{{notebook}}.ipynb"]
        ),
    shell:
        "python -m umlmc.study.publish.notebook {input.notebook:q} {params.destination:q} >{log:q} 2>&1"


rule findings:
    input:
        [f"{REPORTED}/{name}" for name in ("ire.csv", "ire.pdf", "record.json")],
        rules.collect.output,
        rules.record.output,
        rules.conventions.output,
        rules.lead.output,
        rules.join_beyond.output,
        rules.slow.output,
        rules.slow_library.output,
        code("analysis.findings"),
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
        "python -m umlmc.study.analysis.findings {REPORTED:q} {FIGURES:q} {output:q} >{log:q} 2>&1"


rule typeset:
    input:
        sorted(Path("paper").glob("*.typ")),
        rules.plot_levels.output,
        rules.plot_beyond.output,
        rules.plot_slow.output,
        f"{REPORTED}/ire.pdf",
        code("publish.typeset"),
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
        "python -m umlmc.study.publish.typeset paper/report.typ {input.findings:q} "
        "{output:q} >{log:q} 2>&1"


rule summary:
    input:
        [f"{each}/{name}" for each in (FIGURES, REPORTED) for name in ("ire.csv", "record.json")],
        code("publish.summary"),
        report=[] if SCALE == "full" else rules.typeset.output,
    output:
        SUMMARY,
    log:
        f"{LOGS}/summary.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=500,
        runtime=5,
    shell:
        "python -m umlmc.study.publish.summary {FIGURES:q} {REPORTED:q} {output:q} "
        "{input.report:q} >{log:q} 2>&1"
