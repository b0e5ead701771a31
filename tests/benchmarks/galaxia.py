"""Fit the preset to Galaxia's sky, a Galaxy that we did not make, and set it beside the truth.

.venv/bin/python tests/benchmarks/galaxia.py galaxia.parquet galaxia.yaml OUT [STEP ...]
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from matplotlib.figure import Figure

import vertrace as vt
from vertrace._util.threads import single_threaded_blas
from vertrace.config.loading import merge
from vertrace.config.sections import PlotSettings
from vertrace.inference.smooth import Smooth
from vertrace.results.figures import style
from vertrace.results.predictive import replicate

TRUTH = {
    **{"halo.n": 2.44, "halo.q": 0.76, "thick.h": 0.80, "thick.scale_length": 2.5},
    **{"sun.height": 0.015, "parallax.offset": 0.012, "parallax.error_scale": 1.1},
    **{"quasars.density": 30, "number_density": 0.075},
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


def beside_truth(posterior):
    densities = posterior.densities().rename(columns={"quantity": "parameter"})
    found = pd.concat([posterior.summary(), densities]).set_index("parameter")
    return found[["median", "p16", "p84"]].join(pd.Series(TRUTH, name="truth"), how="inner")


def draw(out):
    """docs/images/galaxia.png"""
    fits = [
        ("fast", r"The preset, at $|b| > 30°$", style.BLUE, "o"),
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


def fit(title, rows, out, config):
    start = time.perf_counter()
    posterior = vt.fit_catalogue(rows, out, config)
    seconds, report = time.perf_counter() - start, posterior.diagnostics
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\n{title}: {posterior}\n{seconds:.0f} s, {peak:.1f} GB, ESS {min(report['ess']):.0f}")
    found = beside_truth(posterior)
    offset = found["median"] - found["truth"]
    side = (found["median"] - found["p16"]).where(offset > 0, found["p84"] - found["median"])
    print(found.assign(pull=offset / side).to_string(float_format="{:.4g}".format))
    print(posterior.goodness_of_fit().to_string(), flush=True)
    return posterior, seconds


def joint_chi_squared(like, theta):
    """In 144 cells of the sky, 19 bins of G and 27 of parallax at once, where 5 stars are due."""
    edges = [
        np.linspace(0, 360, 13),
        np.degrees(np.arcsin([*np.linspace(-1, -0.5, 7), *np.linspace(0.5, 1, 7)])),
        np.linspace(8, 20.5, 20),
        0.5 * np.sinh(np.linspace(-2, 4.5, 28)),
    ]
    times = 10
    samples = like.stars, replicate(like, theta, times, np.random.default_rng(1))[0]
    seen, due = (np.histogramdd([s.l, s.b, s.g, s.parallax], edges)[0] for s in samples)
    used = seen + due >= 5 * (1 + times)
    total = np.sum((seen - due / times)[used] ** 2 / ((seen + due)[used] / times))
    print(f"χ²/ν in those bins: {total / (used.sum() - len(theta)):.3f}, ν = {used.sum()}")


def speed(posterior):
    like = posterior.setup.likelihood()
    one = vt.Likelihood(like.model, like.stars, like.footprint, like.selection, threads=1)
    rows, smooth = posterior.subsample(16), Smooth(one)
    one(posterior.mode)

    def seconds(action):
        start = time.perf_counter()
        with single_threaded_blas():
            action()
        return time.perf_counter() - start

    fast = seconds(lambda: one(rows)) / len(rows)
    slope = seconds(lambda: smooth.with_gradient(smooth.from_fitted(like.model.to_fitted(rows))))
    direct = seconds(lambda: one.per_star(posterior.mode))
    print(f"One core: ln L {1e3 * fast:.0f} ms, with its gradient {1e3 * slope / len(rows):.0f} ms")
    print(f"Direct quadrature {direct:.0f} s: {direct / fast:,.0f} times as long", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("stars", "config", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("steps", nargs="*", default=["laplace", "polar", "fast", "figure"])
    options = parser.parse_args()
    rows, config = pd.read_parquet(options.stars), yaml.safe_load(options.config.read_text())
    if "laplace" in options.steps:
        posterior, whole = fit("laplace", rows, options.out / "laplace", merge(config, LAPLACE))
        tenth = merge(config, LAPLACE | {"selection": {"fraction": 0.001}})
        part = fit("a tenth", rows.sample(frac=0.1, random_state=1), options.out / "tenth", tenth)[
            1
        ]
        print(f"Ten times the stars take {whole / part:.1f} times as long")
        joint_chi_squared(posterior.setup.likelihood(), posterior.mode)
        speed(posterior)
    if "polar" in options.steps:
        fit("the paper's model", rows, options.out / "polar", config | POLAR)
    if "fast" in options.steps:
        fit("fast", rows, options.out / "fast", config)
    if "figure" in options.steps:
        draw(options.out)


if __name__ == "__main__":
    main()
