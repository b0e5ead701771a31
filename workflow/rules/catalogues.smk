rule download_gaia:
    """One cap of Gaia from the archive. It runs where Snakemake does."""
    output:
        rows="results/gaia/{cap}.parquet",
    log:
        "results/logs/download_gaia_{cap}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(600),
    params:
        b_min=settings.gaia.b_min,
        release=settings.gaia.release,
    script:
        "../scripts/download_rows.py"


use rule download_gaia as download_gaia_wide with:
    output:
        rows="results/gaia/wide.parquet",
    log:
        "results/logs/download_gaia_wide.log",
    params:
        b_min=settings.gaia.wide_b_min,
        release=settings.gaia.release,
        fraction=settings.gaia.wide_fraction,


use rule download_gaia as download_gaia_counts with:
    output:
        rows=GAIA_COUNTS,
    log:
        "results/logs/download_gaia_counts.log",
    params:
        release=settings.gaia.release,
        counts=True,


rule prepare_catalogue:
    """Read a catalogue, cut it, and look for signs of trouble."""
    input:
        files=catalogue_files,
        selection=catalogue_selection,
        moc=catalogue_moc,
    output:
        stars="results/fits/{catalogue}/stars.parquet",
        cuts="results/fits/{catalogue}/cuts.csv",
        warnings="results/fits/{catalogue}/warnings.txt",
    log:
        "results/logs/prepare_{catalogue}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700, 10),
        runtime=growing(5, 0.02),
    params:
        settings=preparation_settings,
    script:
        "../scripts/prepare_catalogue.py"


use rule prepare_catalogue as prepare_and_measure_selection with:
    output:
        **rules.prepare_catalogue.output,
        selection="results/fits/{catalogue}/selection.h5",
    wildcard_constraints:
        catalogue="|".join(map(re.escape, MEASURED)) or "(?!)",


ruleorder: prepare_and_measure_selection > prepare_catalogue


rule describe_catalogue:
    """Densities, checks of the fit, figures and a summary."""
    input:
        posterior="results/fits/{catalogue}/posterior.nc",
        stars="results/fits/{catalogue}/stars.parquet",
    output:
        **figure("corner", "{catalogue}", "Posterior", "results/fits/{catalogue}"),
        **figure(
            "data_vs_model", "{catalogue}", "Data against the model", "results/fits/{catalogue}"
        ),
        **figure("goodness_of_fit", "{catalogue}", "Goodness of fit", "results/fits/{catalogue}"),
        **figure("density_profile", "{catalogue}", "Density profile", "results/fits/{catalogue}"),
        **figure("luminosity_function", "{catalogue}", "Luminosities", "results/fits/{catalogue}"),
        **table("results", "{catalogue}", "Table: results", "results/fits/{catalogue}"),
        summary=reported(
            "results/fits/{catalogue}/summary.txt", "summary", "{catalogue}", "Summary"
        ),
        derived="results/fits/{catalogue}/derived.csv",
        profile="results/fits/{catalogue}/density_profile.csv",
        luminosities="results/fits/{catalogue}/luminosity_function.csv",
        goodness="results/fits/{catalogue}/goodness_of_fit.csv",
    log:
        "results/logs/describe_{catalogue}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000, 30),
        runtime=growing(5, 0.05),
    params:
        catalogue=catalogue_settings,
        plots=settings.plots.plain(),
    script:
        "../scripts/describe_catalogue.py"


rule map_catalogue:
    """The density in R and z, and the residuals over the sky."""
    input:
        posterior="results/fits/{catalogue}/posterior.nc",
        stars="results/fits/{catalogue}/stars.parquet",
    output:
        **figure("density_map", "{catalogue}", "Density in R and z", "results/fits/{catalogue}"),
        **figure("sky_residuals", "{catalogue}", "Residuals", "results/fits/{catalogue}"),
    log:
        "results/logs/map_{catalogue}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1200, 30),
        runtime=growing(5, 0.05),
    params:
        catalogue=catalogue_settings,
        plots=settings.plots.plain(),
    script:
        "../scripts/map_catalogue.py"


use rule map_catalogue as colour_catalogue with:
    output:
        **figure("colour_magnitude", "{catalogue}", "Colours", "results/fits/{catalogue}"),
    log:
        "results/logs/colours_{catalogue}.log",


use rule map_catalogue as motion_catalogue with:
    output:
        **figure("motions", "{catalogue}", "Proper motions", "results/fits/{catalogue}"),
        **figure("velocities", "{catalogue}", "Velocities", "results/fits/{catalogue}"),
    log:
        "results/logs/motions_{catalogue}.log",


use rule map_catalogue as counts_catalogue with:
    output:
        **figure("map_residuals", "{catalogue}", "Maps of counts", "results/fits/{catalogue}"),
    log:
        "results/logs/counts_{catalogue}.log",


rule compare_models:
    """Rank a catalogue's models by their evidence."""
    input:
        main="results/fits/{catalogue}/posterior.nc",
        rivals=rival_posteriors,
    output:
        **table("model_comparison", "{catalogue}", "Table: models", "results/fits/{catalogue}"),
        **figure("model_comparison", "{catalogue}", "Models", "results/fits/{catalogue}"),
    log:
        "results/logs/compare_{catalogue}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        catalogue=catalogue_settings,
        plots=settings.plots.plain(),
    script:
        "../scripts/compare_models.py"


rule gaia_table:
    """The real sky beside Paper II."""
    input:
        posteriors=posteriors(GAIA_NAMES),
        stars=stars_of(GAIA_NAMES),
    output:
        **table("gaia_parameters", "Gaia", "Table: beside Paper II"),
    log:
        "results/logs/gaia_table.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        fields=[*settings.gaia.caps, *WIDE],
        release=settings.gaia.release,
    script:
        "../scripts/gaia_table.py"


rule gaia:
    """Fetch and fit the real sky."""
    input:
        rules.gaia_table.output if GAIA_NAMES else [],
        [GAIA_COUNTS] if settings.gaia.counts else [],
        catalogue_results(GAIA_NAMES),


rule catalogues:
    """Fit the catalogues in config.yaml, without the paper."""
    input:
        catalogue_results(LISTED),
