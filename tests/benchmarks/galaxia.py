"""Fit the preset to Galaxia's skies, which we did not make, and set it beside the truth.

.venv/bin/python tests/benchmarks/galaxia.py FOLDER OUT [STEP ...]

FOLDER holds galaxia.yaml, and galaxia.parquet, dusty.parquet and altered.parquet. The step `round`
also fits the real fields of VERTRACE_TEST_DATA.
"""

import argparse
import os
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from matplotlib.figure import Figure

import vertrace as vt
from vertrace._util.threads import single_threaded_blas
from vertrace.config.sections import PlotSettings
from vertrace.pipeline import likelihood_of, load_settings
from vertrace.planning.loading import merge
from vertrace.planning.plan import catalogue_fits
from vertrace.results.figures import style
from vertrace.survey.sources import selection_of

TRUTH = {
    **{"halo.n": 2.44, "halo.q": 0.76, "thick.h": 0.80, "thick.scale_length": 2.5},
    **{"sun.height": 0.015, "parallax.offset": 0.012, "parallax.error_scale": 1.1},
    **{"quasars.density": 30, "number_density": 0.075},
}
ALTERED = dict(zip(TRUTH, [2.85, 0.62, 0.95, 3.2, 0.025, -0.008, 1.06, 22, 0.051], strict=True))
SKIES = {
    "galaxia": (TRUTH, {}),
    "dusty": (TRUTH | {"number_density": 0.056}, {"dust": {"source": "embedded"}}),
    "altered": (ALTERED, {}),
}
LAPLACE = {"inference": {"sampler": "laplace"}}
# The paper's model on the north cap, with the halo cut so that n can go down to 2.
POLAR = {
    "preset": None,
    "footprint": {"caps": "north", "b_min": 70},
    "model": {"components": {"halo": {"profile": {"z_max": 160, "n": {"low": 2}}}}},
}


PANELS = {
    "number_density": ("Stars per pc$^3$\nat the Sun", 1, (0.06, 0.125)),
    "halo.n": ("The halo's\nindex", 1, (2.1, 3.1)),
    "halo.q": ("The halo's\naxis ratio", 1, (0.68, 0.84)),
    "thick.h": ("Thick disc's\nheight (kpc)", 1, (0.68, 0.92)),
    "thick.scale_length": ("Thick disc's\nlength (kpc)", 1, (2.38, 2.62)),
    "sun.height": ("The Sun's\nheight (pc)", 1000, (12.5, 17.5)),
}


def beside_truth(posterior, truth=TRUTH):
    densities = posterior.densities().rename(columns={"quantity": "parameter"})
    found = pd.concat([posterior.summary(), densities]).set_index("parameter")
    return found[["median", "p16", "p84"]].join(pd.Series(truth, name="truth"), how="inner")


def draw(out):
    """docs/images/galaxia.png"""
    fits = [
        ("galaxia", r"The preset, at $|b| > 30°$", style.BLUE, "o"),
        ("polar", r"The paper's model, at $b > 70°$, where it has the parameter", style.RED, "s"),
    ]
    with style.drawing(PlotSettings(font_size=11, dpi=150)) as save:
        figure = Figure(figsize=(8.5, 2.7), layout="constrained")
        panels = dict(zip(PANELS, figure.subplots(1, len(PANELS)), strict=True))
        for name, (title, unit, limits) in PANELS.items():
            panels[name].set(title=title, xlim=(-0.8, 1.8), ylim=limits, xticks=[])
            panels[name].axhline(unit * TRUTH[name], color="k", ls="--", label="Galaxia's truth")
        for x, (folder, label, colour, marker) in enumerate(fits):
            found = beside_truth(vt.Posterior.load(out / folder / "posterior.nc"))
            for name in found.index.intersection(list(PANELS)):
                middle, low, high = PANELS[name][1] * found.loc[name, ["median", "p16", "p84"]]
                errors = [[middle - low], [high - middle]]
                panels[name].errorbar(x, middle, errors, fmt=marker, color=colour, label=label)
        entries = panels["halo.n"].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=3)
        save(figure, out / "galaxia")


def fit(title, rows, out, config, truth=TRUTH):
    start = time.perf_counter()
    posterior = vt.fit_catalogue(rows, out, config)
    seconds, report = time.perf_counter() - start, posterior.diagnostics
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\n{title}: {posterior}\n{seconds:.0f} s, {peak:.1f} GB, ESS {min(report['ess']):.0f}")
    print(report.get("divergences"), "divergent draws of", posterior.log_posterior.size)
    found = beside_truth(posterior, truth)
    offset = found["median"] - found["truth"]
    side = (found["median"] - found["p16"]).where(offset > 0, found["p84"] - found["median"])
    print(found.assign(pull=offset / side).to_string(float_format="{:.4g}".format))
    print(posterior.goodness_of_fit().to_string(), flush=True)
    return posterior, seconds


def doubled_anchors(rows, out, config):
    """How far each structural value moves if the luminosity functions are held half as tightly."""
    first = vt.Posterior.load(out / "galaxia/posterior.nc")
    wider = {name: {"luminosity": {"anchor_width": 2}} for name in first.setup.model.components}
    config = merge(config, {"model": {"components": wider}})
    second = fit("anchors twice as wide", rows, out / "anchors", config)[0]
    before, after = (own.summary().set_index("parameter") for own in (first, second))
    shift = (after["median"] - before["median"]) / ((before["p84"] - before["p16"]) / 2)
    print(shift.iloc[first.setup.model.structural].to_string(float_format="{:+.2f} σ".format))


def round_halo(stars, config):
    """The halo's index if its q is held at 1, over a wide sky and towards a pole."""
    real = Path(os.environ["VERTRACE_TEST_DATA"]) / "wide_fields.csv"
    fields = yaml.safe_load(real.with_suffix(".yaml").read_text())
    samples = {
        "|b| > 30°": (stars, config),
        "b > 70°": (stars, config | {"footprint": POLAR["footprint"]}),
        "real fields": (real, fields | {"model": {}, "preset": "milky_way"}),
    }
    for name, (rows, keys) in samples.items():
        own = catalogue_fits(settings := load_settings(keys), "catalogue")["main"]
        like = likelihood_of(own, vt.read_stars(rows, keys), selection_of(settings))
        for shape in ({}, {"q": 1}):
            changed = merge(keys, {"model": {"components": {"halo": {"profile": shape}}}})
            model = vt.Model.from_config(load_settings(changed).model)
            survey = like.stars, like.footprint, like.selection
            found = vt.fit(
                vt.Likelihood(model, *survey, dust=own.dust),
                sampler="laplace",
                draws=400,
                starts=2,
                evidence_draws=0,
            )
            n = found.samples[:, model.names.index("halo.n")]
            print(
                f"{name}, {shape or 'q free'}: n = {np.median(n):.2f} ± {n.std():.2f}", flush=True
            )


def speed(posterior):
    like = posterior.setup.likelihood()
    one = vt.Likelihood(like.model, like.stars, like.footprint, like.selection, threads=1)
    rows = posterior.subsample(32)
    one.method.value_and_gradient(rows[0])

    def milliseconds(action, rows):
        start = time.perf_counter()
        with single_threaded_blas():
            for row in rows:
                action(row)
        return 1e3 * (time.perf_counter() - start) / len(rows)

    print(f"One core: ln L {milliseconds(one, rows):.0f} ms")
    print(f"With its gradient {milliseconds(one.method.value_and_gradient, rows):.0f} ms")
    print(f"Direct quadrature {milliseconds(one.per_star, rows[:1]):,.0f} ms", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("folder", "out"):
        parser.add_argument(name, type=Path)
    everything = [*SKIES, "anchors", "laplace", "polar", "round", "figure"]
    parser.add_argument("steps", nargs="*", default=everything)
    options = parser.parse_args()
    folder, out, steps = options.folder, options.out, options.steps
    config, stars = (
        yaml.safe_load((folder / "galaxia.yaml").read_text()),
        folder / "galaxia.parquet",
    )
    for name, (truth, changes) in SKIES.items():
        if name in steps:
            fit(name, folder / f"{name}.parquet", out / name, config | changes, truth)
    if "anchors" in steps:
        doubled_anchors(stars, out, config)
    if "laplace" in steps:
        posterior, whole = fit("laplace", stars, out / "laplace", merge(config, LAPLACE))
        tenth = merge(config, LAPLACE | {"selection": {"fraction": 0.001}})
        rows = pd.read_parquet(stars).sample(frac=0.1, random_state=1)
        _, part = fit("a tenth", rows, out / "tenth", tenth)
        print(f"Ten times the stars take {whole / part:.1f} times as long")
        speed(posterior)
    if "polar" in steps:
        fit("the paper's model", stars, out / "polar", config | POLAR)
    if "round" in steps:
        round_halo(stars, config)
    if "figure" in steps:
        draw(out)


if __name__ == "__main__":
    main()
