rule mock_inputs:
    """The parameters from which every mock is drawn."""
    input:
        own=own_file(MOCK_INPUTS["isochrones"].get("source"), "embedded", None),
        profiles=own_profiles(settings.model),
        moc=own_moc(settings.footprint),
    output:
        inputs="results/mock/inputs.json",
    log:
        "results/logs/mock_inputs.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        **MOCK_INPUTS,
        model=settings.model.plain(),
    script:
        "../scripts/mock_inputs.py"


rule draw_mock:
    """Stars drawn exactly from the model."""
    input:
        inputs=rules.mock_inputs.output.inputs,
        profiles=own_profiles(settings.model),
        moc=own_moc(settings.footprint),
    output:
        stars="results/mock/full.parquet",
    log:
        "results/logs/draw_mock.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500 + 300 * MOCK_MILLIONS),
        runtime=growing(5 + MOCK_MILLIONS / 10),
    params:
        **sections("seed", "model", "footprint"),
    script:
        "../scripts/draw_mock.py"


rule select_mock:
    """Each star is kept with its selection probability."""
    input:
        stars=rules.draw_mock.output.stars,
        selection=SELECTION,
    output:
        stars="results/mock/selected.parquet",
    log:
        "results/logs/select_mock.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500, 6),
        runtime=growing(5, 0.005),
    params:
        **sections("seed", "selection"),
    script:
        "../scripts/select_mock.py"


rule observe_mock:
    """Noisy parallaxes in place of distances."""
    input:
        stars=rules.select_mock.output.stars,
        spread=rules.spread.output.stored,
    output:
        stars="results/mock/observed.parquet",
    log:
        "results/logs/observe_mock.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500, 6),
        runtime=growing(5, 0.005),
    params:
        seed=settings.seed,
        name="mock",
    script:
        "../scripts/observe.py"


rule mock_tables:
    """Table 2, alone and beside the paper's."""
    input:
        posteriors=posteriors(MOCK_FITS),
        inputs=rules.mock_inputs.output.inputs,
    output:
        **table("mock_parameters", "Mock", "Table 2: fitted parameters"),
        **table("mock_parameters_vs_paper", "Mock", "Table 2 beside the paper's"),
    log:
        "results/logs/mock_tables.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    script:
        "../scripts/mock_tables.py"


rule mock_distributions_figure:
    """Figure 5."""
    input:
        posteriors=posteriors(MOCK_FITS),
        stars=stars_of(MOCK_FITS),
        inputs=rules.mock_inputs.output.inputs,
    output:
        **figure("fig5_mock_distributions", "Mock", "Figure 5: samples and fits"),
    log:
        "results/logs/mock_distributions_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700, 8),
        runtime=growing(5, 0.005),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/mock_distributions_figure.py"


rule mock_corner_figure:
    """Figure 6."""
    input:
        posteriors=posteriors(MOCK_FITS),
        inputs=rules.mock_inputs.output.inputs,
    output:
        **figure("fig6_mock_corner", "Mock", "Figure 6: posteriors"),
    log:
        "results/logs/mock_corner_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/mock_corner_figure.py"
