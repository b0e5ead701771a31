rule fit:
    """Any one fit. Its checkpoint is no output, because Snakemake deletes those before a rerun."""
    input:
        unpack(fit_inputs),
    output:
        posterior="results/fits/{fit}/posterior.nc",
        summary="results/fits/{fit}/summary.csv",
        diagnostics="results/fits/{fit}/diagnostics.txt",
    log:
        "results/logs/fit/{fit}.log",
    priority: SECOND
    conda:
        ENVIRONMENT
    threads: fit_threads
    resources:
        mem_mb=growing(900, 20),
        runtime=fit_minutes,
    params:
        settings=lambda wildcards: FITS[wildcards.fit].settings.plain(),
    script:
        "../scripts/fit.py"
