rule download_gums:
    """One cap of GUMS from the Gaia archive. It runs where Snakemake does."""
    output:
        rows="results/gums/archive_{cap}.parquet",
    log:
        "results/logs/download_gums_{cap}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(600),
    params:
        b_min=settings.gums.b_min,
        release=None,
    script:
        "../scripts/download_rows.py"


rule gums_standin:
    """One cap of the GUMS-like stand-in, in the archive's columns."""
    output:
        rows="results/gums/standin_{cap}.parquet",
    log:
        "results/logs/gums_standin_{cap}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500 + 700 * GUMS_AREA),
        runtime=growing(5 * GUMS_AREA + 2),
    params:
        seed=settings.seed,
        b_min=settings.gums.b_min,
    script:
        "../scripts/gums_standin.py"


rule select_gums:
    """One source a system, the subsample, the cuts and the selection."""
    input:
        rows=gums_rows,
        selection=SELECTION,
    output:
        stars="results/gums/{cap}_selected.parquet",
        cuts="results/gums/{cap}_cuts.csv",
    log:
        "results/logs/select_gums_{cap}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(600, 20),
        runtime=growing(5, 0.02),
    params:
        **sections("seed", "gums", "selection"),
    script:
        "../scripts/select_gums.py"


rule observe_gums:
    """Noisy parallaxes in place of distances."""
    input:
        stars=rules.select_gums.output.stars,
        spread=rules.spread.output.stored,
    output:
        stars="results/gums/{cap}_observed.parquet",
    log:
        "results/logs/observe_gums_{cap}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500, 6),
        runtime=growing(5, 0.005),
    params:
        seed=settings.seed,
        name=lambda wildcards: f"gums_{wildcards.cap}",
    script:
        "../scripts/observe.py"


rule gums_tables:
    """The four fits, and how far they are from each other."""
    input:
        posteriors=posteriors(GUMS_NAMES),
    output:
        **table("gums_parameters", GUMS_CATEGORY, "Table: fitted parameters"),
        **table("gums_agreement", GUMS_CATEGORY, "Table: agreement of the fits"),
    log:
        "results/logs/gums_tables.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    script:
        "../scripts/gums_tables.py"


rule gums_distributions_figure:
    """Figure 7."""
    input:
        posterior="results/fits/gums_north_sf_parallax/posterior.nc",
        stars="results/gums/north_observed.parquet",
        exact="results/gums/north_selected.parquet",
    output:
        **figure("fig7_gums_distributions", GUMS_CATEGORY, "Figure 7: sample and fit"),
    log:
        "results/logs/gums_distributions_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700, 8),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/gums_distributions_figure.py"


rule gums_corner_figure:
    """Figure 8."""
    input:
        posteriors=posteriors(GUMS_NAMES),
    output:
        **figure("fig8_gums_corner", GUMS_CATEGORY, "Figure 8: posteriors"),
    log:
        "results/logs/gums_corner_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/gums_corner_figure.py"
