"""`milky_way_full` on the real sky and on skies that we did not make, and the cost of a map.

.venv/bin/python tests/benchmarks/shapes.py halves FOLDER OUT
.venv/bin/python tests/benchmarks/shapes.py warped|moving FOLDER OUT
.venv/bin/python tests/benchmarks/shapes.py maps

`halves` fits the real rings and half of the sky's cells, and predicts the others. Its FOLDER is
that of the target `milky_way`. The two skies' has their Parquet files and galaxia.yaml.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from motions import ANCHORS, MOVING, fitted

import vertrace as vt
from vertrace._util import sky
from vertrace.likelihood.maps import MapModel
from vertrace.model.observer import lumpiness_at, lumpiness_terms
from vertrace.model.space import Space
from vertrace.planning.loading import merge
from vertrace.results.observed import significance
from vertrace.studies.milky_way import inputs

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import maps

CELLS = np.random.default_rng(1).permutation(192).reshape(2, -1)
#: Those of a sky without bends. The halo's outer index is its n.
PLAIN = dict.fromkeys(["thick.bend", "halo.q_slope", "warp"], 0)
PLAIN |= {f"halo.{name}": 0 for name in ("stretch", "shear", "roll")}
PLAIN |= {"halo.n_outer": 2.7}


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


def halves(folder, out):
    stars, config = inputs(folder)
    out.mkdir(parents=True, exist_ok=True)
    stars.to_parquet(out / "field.parquet")
    half = {"footprint": {"healpix": {"nside": 4, "pixels": CELLS[0].tolist()}}}
    fit = fitted(
        out / "field.parquet",
        merge(config, {"counts": dict.fromkeys(config["counts"], half)}),
        out / "half",
    )
    earlier = vt.Posterior.load(Path(__file__).parents[1] / "stored/v3/milky_way.nc")
    for name, settings in config["counts"].items():
        for title, posterior in (("", fit), (", by milky_way_colour without maps", earlier)):
            table = unseen(posterior.setup, posterior.subsample(100), settings, CELLS[1])
            print(f"\n{name}{title}\n{table}")


def of_galaxia(name, folder, out):
    config = yaml.safe_load((folder / "galaxia.yaml").read_text()) | {"preset": "milky_way_full"}
    still = {"components": {component: {"motion": None} for component in ANCHORS}}
    changes = {"model": {"sun": {"v": 236}} if name == "moving" else still}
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
    theta, some = maps.truth(model), vt.Selection.from_bins([8, 20], [2e-4])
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
    elif step == "halves":
        halves(*paths)
    else:
        of_galaxia(step, *paths)
