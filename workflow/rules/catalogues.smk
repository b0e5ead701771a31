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
        "../scripts/download_cap.py"


rule prepare_catalogue:
    """Read a catalogue, cut it, and look for signs of trouble."""
    input:
        files=catalogue_files,
        selection=catalogue_selection,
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


rule describe_catalogue:
    """Densities, checks of the fit, figures and a summary."""
    input:
        posterior="results/fits/{catalogue}/posterior.nc",
        stars=rules.prepare_catalogue.output.stars,
    output:
        **figure("corner", "{catalogue}", "Posterior", "results/fits/{catalogue}"),
        **figure(
            "data_vs_model", "{catalogue}", "Data against the model", "results/fits/{catalogue}"
        ),
        **figure("goodness_of_fit", "{catalogue}", "Goodness of fit", "results/fits/{catalogue}"),
        **figure("density_profile", "{catalogue}", "Density profile", "results/fits/{catalogue}"),
        **table("results", "{catalogue}", "Table: results", "results/fits/{catalogue}"),
        summary=reported(
            "results/fits/{catalogue}/summary.txt", "summary", "{catalogue}", "Summary"
        ),
        derived="results/fits/{catalogue}/derived.csv",
        profile="results/fits/{catalogue}/density_profile.csv",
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
        stars=rules.prepare_catalogue.output.stars,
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
    """The real caps beside Paper II."""
    input:
        posteriors=posteriors(GAIA_NAMES),
        derived=expand(rules.describe_catalogue.output.derived, catalogue=GAIA_NAMES),
        stars=stars_of(GAIA_NAMES[:1]),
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
        gaia=settings.gaia.plain(),
    script:
        "../scripts/gaia_table.py"


rule gaia:
    """Fetch and fit the real caps."""
    input:
        rules.gaia_table.output,
        catalogue_results(GAIA_NAMES),


rule catalogues:
    """Fit the catalogues in config.yaml, without the paper."""
    input:
        catalogue_results(LISTED),
