rule download_published:
    """The authors' maps, into the shared cache. It runs where Snakemake does."""
    output:
        paths="results/survey/published_{product}.json",
    log:
        "results/logs/download_{product}.log",
    wildcard_constraints:
        product="selection|asf",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=growing(120),
    script:
        "../scripts/download_published.py"


rule selection:
    """A selection function as a table, by pixel and bin of G."""
    input:
        unpack(selection_inputs),
    output:
        stored="results/survey/selection_{key}.h5",
    log:
        "results/logs/selection_{key}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(4000 if "published" in SELECTION_SOURCES.values() else 500),
        runtime=growing(5),
    params:
        settings=lambda wildcards: {"source": selection_source(wildcards)},
    script:
        "../scripts/selection.py"


rule spread:
    """The Astrometric Spread Function as a table."""
    input:
        published=published_files(settings.asf.source, "asf"),
    output:
        stored="results/survey/spread.h5",
    log:
        "results/logs/spread.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1500),
        runtime=growing(5),
    params:
        source=settings.asf.source,
    script:
        "../scripts/spread.py"


rule selection_figure:
    """Figure 4."""
    input:
        selection=SELECTION,
        published=published_files(settings.selection.source, "selection"),
    output:
        **figure("fig4_selection", "Model", "Figure 4: selection function"),
    log:
        "results/logs/selection_figure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(4000 if "published" in SELECTION_SOURCES.values() else 500),
        runtime=growing(5),
    params:
        selection=settings.selection.plain(),
        plots=settings.plots.plain(),
    script:
        "../scripts/selection_figure.py"


rule rebuild_dust:
    """vertrace/data/sfd_ebv.npy. It needs the `data` extra."""
    output:
        stored="results/rebuilt/sfd_ebv.npy",
    log:
        "results/logs/rebuild_dust.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(5),
    script:
        "../scripts/rebuild_dust.py"


rule rebuild_scanning_law:
    """vertrace/data/scan_geometry.npy. It needs the `data` extra."""
    output:
        stored="results/rebuilt/scan_geometry.npy",
    log:
        "results/logs/rebuild_scanning_law.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1500),
        runtime=growing(5),
    script:
        "../scripts/rebuild_scanning_law.py"
