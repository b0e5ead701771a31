"""`milky_way_full` on the real sky and on skies that we did not make, and the cost of a map.

.venv/bin/python tests/benchmarks/shapes.py halves|still|warped|moving FOLDER OUT
.venv/bin/python tests/benchmarks/shapes.py freedom FOLDER
.venv/bin/python tests/benchmarks/shapes.py maps

`halves` fits the real rings and half of the sky's cells, and predicts the others. `still` is the
shipped fit without motions. `freedom` repeats `halves` with each shape taken out or put in. Their
FOLDER is that of the target `milky_way`. The two skies get a first look, and their FOLDER has
their Parquet files and galaxia.yaml.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from motions import ANCHORS, MOVING, SHORT, fitted

import vertrace as vt
from vertrace._util import sky
from vertrace._util.threads import available_threads, process_map, single_threaded_blas
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.likelihood.maps import MapModel
from vertrace.model.observer import lumpiness_at, lumpiness_terms
from vertrace.model.space import Space
from vertrace.pipeline import likelihood_of, load_settings
from vertrace.planning.loading import merge
from vertrace.planning.plan import catalogue_fits
from vertrace.results.observed import significance
from vertrace.results.setup import Setup
from vertrace.studies.milky_way import inputs
from vertrace.survey.sources import selection_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import maps

CELLS = np.random.default_rng(1).permutation(192).reshape(2, -1)
#: Those of a sky without bends. The halo's outer index is its n.
PLAIN = dict.fromkeys(["thick.bend", "halo.q_slope", "warp"], 0)
PLAIN |= {f"halo.{name}": 0 for name in ("stretch", "shear", "roll")}
PLAIN |= {"halo.n_outer": 2.7}
STILL = {"model": {"components": {component: {"motion": None} for component in ANCHORS}}}


def unseen(setup, draws, settings, cells):
    """The residuals in the other cells, by latitude. Those with under 20 deg² left are skipped."""
    keys = {key: value for key, value in settings.items() if key not in ("file", "footprint")}
    own = vt.CountMap.read(settings["file"], **keys)
    pixels, observed = own.summed(4)
    area = np.bincount(own.pixels // (own.nside // 4) ** 2)[pixels] * sky.pixel_area(own.nside)
    forward, space = (
        MapModel(setup.model, own, setup.dust(), 4),
        Space(setup.model, setup.footprint, draws),
    )
    expected = np.array([forward.expected(space, row) for row in range(len(space))])
    mean, variance = expected.mean(axis=0), expected.var(axis=0)
    scatter = 0.06
    if setup.model.lumpiness:
        terms = lumpiness_terms(forward.latitude[:, None], own.g_edges[:-1], own.g_edges[1:])
        scatter = np.sqrt(np.mean(lumpiness_at(space.galaxy.observer, terms) ** 2, axis=0))
    excess = significance(observed, mean, variance + (scatter * mean) ** 2)
    rows = {}
    for name, (low, high) in {"|b| > 30°": (30, 90), "20° to 30°": (20, 30)}.items():
        used = (
            np.isin(pixels, cells)
            & (area > 20)
            & (forward.latitude > low)
            & (forward.latitude <= high)
        )
        ratio = observed[used].sum(axis=1) / mean[used].sum(axis=1)
        rows[name] = {
            "cells": used.sum(),
            "mean %": 100 * np.mean(ratio - 1),
            "rms %": 100 * np.sqrt(np.mean((ratio - 1) ** 2)),
            "Poisson %": 100 * np.sqrt(np.mean(1 / mean[used].sum(axis=1))),
            **{f"within {n}σ": np.mean(np.abs(excess[used]) < n) for n in (1, 2)},
        }
    return pd.DataFrame(rows).T.round(2)


def only(cells):
    footprint = {"healpix": {"nside": 4, "pixels": cells.tolist()}}
    return {"counts": {name: {"footprint": footprint} for name in ("faint", "bright")}}


def short_fit(folder, out, changes):
    stars, config = inputs(folder)
    out.parent.mkdir(parents=True, exist_ok=True)
    stars.to_parquet(file := out.with_suffix(".parquet"))
    return fitted(file, merge(merge(config, SHORT), changes), out)


def halves(folder, out):
    fit = short_fit(folder, out / "half", only(CELLS[0]))
    earlier = vt.Posterior.load(Path(__file__).parents[1] / "stored/v3/milky_way.nc")
    for name, settings in inputs(folder)[1]["counts"].items():
        for title, posterior in (("", fit), (", by milky_way_colour without maps", earlier)):
            table = unseen(posterior.setup, posterior.subsample(100), settings, CELLS[1])
            print(f"\n{name}{title}\n{table}")


def still(folder, out):
    for fit in (vt.Posterior.milky_way(), short_fit(folder, out / "still", STILL)):
        print(fit.summary().iloc[fit.setup.model.structural].to_string(), fit.densities(), sep="\n")
        for name, z in (("thin_discs", [0.3, 1]), ("thick", [2, 4])):
            low, high = np.log(fit.density(-8.27, 0, z, name)).T
            h = np.diff(z) / (low - high)
            print(f"{name}: scale height {np.median(h):.3f} ± {h.std():.3f} kpc over z = {z}")


def freedom(folder):
    """At the mode, without motions. Each of two random halvings is fitted both ways round."""

    def of(names, **profile):
        return {"model": {"components": {name: {"profile": profile} for name in names.split()}}}

    def free(sigma, mean=0):
        return {"prior": "normal", "mean": mean, "sigma": sigma}

    rivals = {
        "the preset": {},
        "no bend": of("thick", bend=0),
        "no warp": of("young thin outer thick", deformed=None),
        "no stretch or shear": of("halo", deformed={"stretch": 0, "shear": 0}),
        "no roll": of("halo", deformed={"roll": 0}),
        "no q_slope": of("halo", q_slope=0),
        "a pitch": of("halo", deformed={"pitch": free(15)}),
        "an inner slope": of("halo", n_inner=free(1, 2.5)),
        "a thick flare": of("thick", flare=free(0.07)),
        "a thin bend": merge(
            of("young thin outer", bend="thin_bend"),
            {"model": {"shared": {"thin_bend": free(0.05)}}},
        ),
    }
    rows, config = inputs(folder)
    stars, shipped = vt.read_stars(rows, config), vt.Posterior.milky_way()

    def likelihood(changes, cells):
        settings = load_settings(merge(merge(merge(config, STILL), changes), only(cells)))
        own = catalogue_fits(settings, "catalogue")["main"]
        return likelihood_of(own, stars, selection_of(settings))

    def score(name):
        found = []
        for seed in (1, 2):
            cells = np.random.default_rng(seed).permutation(192).reshape(2, -1)
            likes = [likelihood(rivals[name], half) for half in cells]
            for like, other, unfitted in zip(likes, likes[::-1], cells[::-1], strict=True):
                posterior, prior = LogPosterior(like.product), like.model.prior
                start = dict(
                    zip(
                        like.model.names,
                        prior.to_natural(like.method.plausible(np.random.default_rng(0), 1))[0],
                        strict=True,
                    )
                )
                start |= dict(zip(shipped.names, shipped.mode, strict=True))
                (mode,) = modes_from(
                    posterior, prior.to_fitted(np.array([[start[n] for n in like.model.names]]))
                )
                theta = prior.to_natural(posterior.coordinates.to_fitted(mode.y[None])[0])
                rms = unseen(Setup.of(like), theta, config["counts"]["faint"], unfitted)["rms %"]
                maps = sum(factor.evaluate(theta)[0] for factor in other.product.further)
                found.append([2 * maps, like.method.evaluate(theta)[0], *rms**2])
        return np.mean(found, axis=0)

    with single_threaded_blas():
        scores = np.array(process_map(score, list(rivals), available_threads()))
    columns = ["Δ ln L of unseen cells", "of the stars", "rms % above 30°", "below"]
    table = np.hstack([scores[:, :2] - scores[0, :2], np.sqrt(scores[:, 2:])])
    print(pd.DataFrame(table, list(rivals), columns).round(2).to_string())


def of_galaxia(name, folder, out):
    config = yaml.safe_load((folder / "galaxia.yaml").read_text()) | {"preset": "milky_way_full"}
    config["inference"] = {"sampler": "laplace"}
    changes = {"model": {"sun": {"v": 236}}} if name == "moving" else STILL
    fit = fitted(folder / f"{name}.parquet", merge(config, changes), out / name)
    truth = (
        MOVING
        | PLAIN
        | ({"warp": 0.18, "warp_radius": 7.95, "warp_angle": 0} if name == "warped" else {})
    )
    summary = fit.summary().set_index("parameter").iloc[fit.setup.model.structural]
    summary = summary.assign(error=(summary["p84"] - summary["p16"]) / 2, truth=pd.Series(truth))
    summary["σ"] = ((summary["median"] - summary["truth"]) / summary["error"]).round(1)
    print(
        summary[["median", "error", "truth", "σ"]].to_string(
            float_format="{:.4g}".format, na_rep=""
        )
    )
    print(pd.read_csv(out / name / "goodness_of_fit.csv").to_string())


def sizes():
    model, rng = maps.shaped(vt.Lumpiness()), np.random.default_rng(1)
    # It is made denser, so that the larger map has 100 million sources.
    theta = maps.truth(model) * [2.2 if name.endswith(".density") else 1 for name in model.names]
    some = vt.Selection.from_bins([8, 20], [1e-4])
    stars = vt.simulate(model, theta, maps.SKY, some, dust="embedded")
    for fraction in (0.006, 0.6):
        rows, start = maps.drawn_map(model, theta, fraction, rng, "embedded"), time.perf_counter()
        own = vt.CountMap.read(rows, nside=16, fraction=fraction)
        fit = vt.fit(
            vt.Likelihood(model, stars, maps.SKY, some, dust="embedded", counts=[own]),
            starts=1,
            evidence_draws=0,
        )
        pulls = np.abs(np.median(fit.samples, axis=0) - theta) / fit.samples.std(axis=0)
        print(
            f"{own}: {time.perf_counter() - start:.0f} s, {fit}, worst pull {pulls[:-3].max():.1f}σ"
        )


if __name__ == "__main__":
    step, *paths = sys.argv[1], *(Path(argument).resolve() for argument in sys.argv[2:])
    if step == "maps":
        sizes()
    elif step in ("warped", "moving"):
        of_galaxia(step, *paths)
    else:
        {"halves": halves, "still": still, "freedom": freedom}[step](*paths)
