rule calibration_batch:
    """Draw, observe and fit some mocks."""
    input:
        selection=SELECTION,
        spread=rules.spread.output.stored,
        inputs=rules.mock_inputs.output.inputs,
        profiles=own_profiles(settings.model),
    output:
        fits="results/calibration/batch_{batch}.csv",
    log:
        "results/logs/calibration/batch_{batch}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700 + 300 * MOCK_MILLIONS),
        runtime=growing(5 + settings.calibration.batch_size * max(1, MOCK_MILLIONS)),
    params:
        settings=fit_settings(settings, "calibration", "fast").plain(),
        mocks=lambda wildcards: batches("calibration")[int(wildcards.batch)],
        controls=calibration_controls,
    script:
        "../scripts/calibration_batch.py"


rule calibration:
    """Coverage, ranks and pulls over many mocks."""
    input:
        batches=batch_files("calibration"),
    output:
        **table("calibration", "Calibration", "Table: coverage"),
        **table("calibration_control", "Calibration", "Table: the control"),
        **figure("calibration", "Calibration", "Ranks and pulls"),
    log:
        "results/logs/calibration.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/calibration.py"


rule calibration_3d_batch:
    """Draw and fit some mocks of a Galaxy in three dimensions."""
    output:
        fits="results/calibration_3d/batch_{batch}.csv",
        checks="results/calibration_3d/checks_{batch}.csv",
    log:
        "results/logs/calibration_3d/batch_{batch}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1500 + settings.calibration_3d.n_stars / 1000),
        runtime=growing(5 + 15 * settings.calibration_3d.batch_size),
    params:
        seed=settings.seed,
        sizes=[settings.calibration_3d.n_stars, settings.calibration_3d.few_stars],
        inference=fit_settings(settings, "calibration_3d", "laplace").plain()["inference"],
        mocks=lambda wildcards: batches("calibration_3d")[int(wildcards.batch)],
    script:
        "../scripts/calibration_3d_batch.py"


rule calibration_3d:
    """Coverage, ranks, pulls and the goodness of fit over many such mocks."""
    input:
        batches=batch_files("calibration_3d"),
        checks=batch_files("calibration_3d", "checks"),
    output:
        **table("calibration_3d", "Calibration", "Table: coverage in three dimensions"),
        **table("calibration_3d_goodness", "Calibration", "Table: the goodness of fit"),
        **figure("calibration_3d", "Calibration", "Ranks and pulls in three dimensions"),
    log:
        "results/logs/calibration_3d.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/calibration_3d.py"


rule systematics_batch:
    """Fit some mocks, each with every assumption broken in turn."""
    input:
        selection=SELECTION,
        spread=rules.spread.output.stored,
        own=rules.mock_inputs.input.own,
    output:
        fits="results/systematics/batch_{batch}.csv",
    log:
        "results/logs/systematics/batch_{batch}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700 + 600 * MOCK_MILLIONS),
        runtime=growing(5 + 2 * settings.systematics.batch_size * max(1, MOCK_MILLIONS)),
    params:
        **MOCK_INPUTS,
        **sections("seed", "selection"),
        sizes={k: v for k, v in config["systematics"].items() if k not in ("n_mocks", "batch_size")},
        mocks=lambda wildcards: batches("systematics")[int(wildcards.batch)],
    script:
        "../scripts/systematics_batch.py"


rule systematics:
    """Each parameter's bias under each broken assumption."""
    input:
        batches=batch_files("systematics"),
    output:
        **table("systematics", "Systematics", "Table: biases"),
        **figure("systematics", "Systematics", "Biases"),
    log:
        "results/logs/systematics.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        plots=settings.plots.plain(),
    script:
        "../scripts/systematics.py"


rule halo_bias:
    """GUMS under the paper's luminosity function and a flexible one."""
    input:
        paper=posteriors(GUMS_NAMES),
        flexible=posteriors(f"{name}_flexible" for name in GUMS_NAMES),
    output:
        **table("halo_bias", GUMS_CATEGORY, "Table: halo bias"),
        **figure("halo_bias_parameters", GUMS_CATEGORY, "Halo bias: parameters"),
        **figure("halo_bias_density", GUMS_CATEGORY, "Halo bias: density"),
    log:
        "results/logs/halo_bias.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        b_min=settings.gums.b_min,
        plots=settings.plots.plain(),
    script:
        "../scripts/halo_bias.py"


rule milky_way:
    """The fit that comes with vertrace. It belongs in vertrace/data."""
    input:
        [users_file(f"{settings.milky_way.folder}/{name}") for name in MILKY_WAY_FILES],
    output:
        shipped="results/milky_way/milky_way.nc",
    log:
        "results/logs/milky_way.log",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=growing(4000),
        runtime=growing(90),
    params:
        folder=subpath(input[0], parent=True),
    script:
        "../scripts/milky_way.py"
