# Helpers for the rules.


def sections(*names):
    """As plain data, which is all that Snakemake can compare between runs."""
    return {name: config[name] for name in names}


def users_file(path):
    """A name by which Snakemake can track one of the user's files."""
    target = os.path.abspath(path)
    if not re.search("[<>{}]", target):
        return target if IS_MODULE else path  # a module's prefix applies to relative names
    # Snakemake would expand <these> and {these}, so it is shown a link.
    link = Path(".snakemake", "links", hashlib.sha256(target.encode()).hexdigest()[:16])
    if not link.is_symlink():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(target)
    return str(link.absolute())


def own_file(source, *names):
    """The user's file as a list of inputs, which is empty for a source that we know by name."""
    return [] if source in names else [users_file(source)]


def own_profiles(model):
    return [users_file(path) for path in profile_files(model)]


def own_moc(footprint):
    return own_file(footprint.moc, None)


def posteriors(names):
    return [f"results/fits/{name}/posterior.nc" for name in names]


def stars_of(names):
    return [FITS[name].stars for name in names]


def reported(path, caption, category, title):
    return report(
        path, caption=f"../report/{caption}.rst", category=category, labels={"item": title}
    )


def figure(name, category, title, folder="results/figures"):
    """A figure's outputs. The one named `name` is the PNG, which goes into the report."""
    return {
        name: reported(f"{folder}/{name}.png", name, category, title),
        f"{name}_pdf": f"{folder}/{name}.pdf",
    }


def table(name, category, title, folder="results/tables"):
    """A table's outputs. The CSV is `name`_table, and the HTML goes into the report."""
    return {
        f"{name}_table": f"{folder}/{name}.csv",
        f"{name}_md": f"{folder}/{name}.md",
        f"{name}_tex": f"{folder}/{name}.tex",
        f"{name}_html": reported(f"{folder}/{name}.html", "table", category, title),
    }


def catalogue_results(names):
    wanted = {
        "summary.txt": names,
        "model_comparison.csv": [name for name in names if CATALOGUES[name].settings.compare],
        "density_map.png": [name for name in names if not is_plane_parallel(FITS[name].settings)],
        "map_residuals.png": [name for name in names if FITS[name].settings.counts],
    }
    for trait, file in (("colour", "colour_magnitude.png"), ("motion", "motions.png")):
        wanted[file] = [name for name in names if trait in model_limits(FITS[name].settings).traits]
    return [f"results/fits/{name}/{file}" for file, own in wanted.items() for name in own]


def growing(base, per_input_mb=0.0):
    """A resource that grows with the size of the job's input, and doubles on each retry."""

    def amount(wildcards, input, attempt):
        size = sum(os.path.getsize(file) for file in input if os.path.exists(file)) / 2**20
        return int((base + per_input_mb * size) * 2 ** (attempt - 1))

    return amount


def published_files(source, product):
    return [f"results/survey/published_{product}.json"] if source == "published" else []


def selection_source(wildcards):
    return SELECTION_SOURCES.get(f"results/survey/selection_{wildcards.key}.h5", wildcards.key)


def selection_inputs(wildcards):
    source = selection_source(wildcards)
    return {
        "own": own_file(source, *NAMED_SELECTIONS),
        "published": published_files(source, "selection"),
    }


def fit_inputs(wildcards):
    fit, catalogue = FITS[wildcards.fit].settings, wildcards.fit.split("/")[0]
    selection = [selection_file(fit.selection.source)] if fit.selection else []
    return {
        "stars": FITS[wildcards.fit].stars,
        "selection": (
            [f"results/fits/{catalogue}/selection.h5"] if catalogue in MEASURED else selection
        ),
        "profiles": own_profiles(fit.model),
        "moc": own_moc(fit.footprint),
        "counts": [
            own.file if own.file == GAIA_COUNTS else users_file(own.file)
            for own in fit.counts.values()
        ],
        "dust": own_file(fit.dust.source, *NAMED_DUST),
    }


def fit_threads(wildcards):
    """The paper's fits are small and many. A catalogue's set-up gains from threads."""
    return 4 if wildcards.fit.split("/")[0] in CATALOGUES else 1


def fit_minutes(wildcards, input, attempt):
    fit = FITS[wildcards.fit].settings
    most = fit.inference.paper.step_range[1]
    steps = most / 5000 if fit.inference.sampler == "paper" else 1
    size = max(1, len(Model.from_config(fit.model).names) / 11) ** 2
    slow = (1 if fit.likelihood.integrator == "fast" else 200) * (
        1 if is_plane_parallel(fit) else 2
    )
    return growing(5 + 5 * steps * size * slow, 0.1)(wildcards, input, attempt)


def gums_rows(wildcards):
    source = settings.gums.source
    named = source in ("standin", "archive")
    return f"results/gums/{source}_{wildcards.cap}.parquet" if named else users_file(source)


def catalogue_files(wildcards):
    files = CATALOGUES[wildcards.catalogue].files
    return [users_file(file) for file in files] if wildcards.catalogue in LISTED else files


def catalogue_moc(wildcards):
    return own_moc(CATALOGUES[wildcards.catalogue].settings.footprint)


def catalogue_selection(wildcards):
    source = CATALOGUES[wildcards.catalogue].settings.selection.source
    return [] if wildcards.catalogue in MEASURED else selection_file(source)


def catalogue_settings(wildcards):
    """As JSON without a <, since Snakemake's report puts parameters into a script as they are."""
    return (
        CATALOGUES[wildcards.catalogue].settings.catalogue.model_dump_json().replace("<", "\\u003c")
    )


def preparation_settings(wildcards):
    """Without the keys that only change how results are shown, so that those refit nothing."""
    fit = FITS[wildcards.catalogue].settings.plain()
    catalogue = CATALOGUES[wildcards.catalogue].settings.catalogue.plain()
    shown = ("label", "mass_per_star", "star_distances")
    return {
        "catalogue": {k: v for k, v in catalogue.items() if k not in shown},
        "files": CATALOGUES[wildcards.catalogue].files if wildcards.catalogue in LISTED else None,
        "footprint": fit["footprint"],
        "selection": fit["selection"],
        "limits": list(model_limits(FITS[wildcards.catalogue].settings)),
    }


def rival_posteriors(wildcards):
    rivals = CATALOGUES[wildcards.catalogue].settings.compare
    return posteriors(f"{wildcards.catalogue}/models/{rival}" for rival in rivals)


def batches(study):
    return split_mocks(config[study]["n_mocks"], config[study]["batch_size"])


def batch_files(study, kind="batch"):
    return [f"results/{study}/{kind}_{index}.csv" for index in range(len(batches(study)))]


def calibration_controls(wildcards):
    mocks = batches("calibration")[int(wildcards.batch)]
    return [index for index in mocks if index < settings.calibration.control_mocks]
