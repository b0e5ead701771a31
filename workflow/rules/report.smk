rule overview:
    """The paper's claims, the diagnostics and the data sources."""
    input:
        posteriors=posteriors([*MOCK_FITS, *GUMS_NAMES]),
        mock_stars="results/mock/observed.parquet",
        gums_stars="results/gums/north_observed.parquet",
        spread=rules.spread.output.stored,
        mock=rules.mock_tables.output.mock_parameters_table,
        derived=rules.isochrone_results.output.derived_inputs_table,
        agreement=rules.gums_tables.output.gums_agreement_table,
    output:
        **table("claims", "Checks", "The paper's claims"),
        **table("diagnostics", "Checks", "Diagnostics"),
        page="results/overview.rst",
    log:
        "results/logs/overview.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700, 8),
        runtime=growing(5, 0.05),
    params:
        gums=settings.gums.source,
        isochrones=settings.isochrones.source,
    script:
        "../scripts/overview.py"
