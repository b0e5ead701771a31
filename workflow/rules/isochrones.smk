rule isochrone_results:
    """Figures 1 to 3, and the mock's inputs as the isochrones give them."""
    input:
        own=own_file(settings.isochrones.source, "embedded"),
    output:
        **figure("fig1_hr_diagram", "Model", "Figure 1: isochrones"),
        **figure("fig2_mass_magnitude", "Model", "Figure 2: mass to magnitude"),
        **figure("fig3_luminosity_functions", "Model", "Figure 3: luminosity functions"),
        **table("derived_inputs", "Model", "Table: derived inputs"),
    log:
        "results/logs/isochrone_results.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        isochrones=settings.isochrones.plain(),
        inputs=settings.mock.inputs,
        plots=settings.plots.plain(),
    script:
        "../scripts/isochrone_results.py"


rule priors_table:
    """Table 1."""
    input:
        profiles=own_profiles(settings.model),
    output:
        **table("priors", "Model", "Table 1: priors"),
    log:
        "results/logs/priors_table.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        model=settings.model.plain(),
    script:
        "../scripts/priors_table.py"


rule rebuild_isochrones:
    """vertrace/data/isochrones.csv. It needs the `data` extra."""
    output:
        stored="results/rebuilt/isochrones.csv",
    log:
        "results/logs/rebuild_isochrones.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(5),
    params:
        populations=settings.isochrones.populations,
    script:
        "../scripts/rebuild_isochrones.py"
