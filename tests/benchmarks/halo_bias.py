"""Try cures for the halo's bias on many caps of the GUMS-like stand-in, by modes and curvatures.

.venv/bin/python tests/benchmarks/halo_bias.py [--caps 12] [--only TEXT]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd

from vertrace._util.seeds import random_stream
from vertrace._util.threads import available_threads, single_threaded_blas
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.inference.mode import laplace_scale
from vertrace.mock.sample import observe
from vertrace.model.derived import number_density
from vertrace.model.space import Space
from vertrace.paper import standin
from vertrace.paper.gums import gums_sample
from vertrace.paper.plan import CAPS, gums_fit
from vertrace.pipeline import likelihood_of
from vertrace.planning import loading, plan
from vertrace.survey.sources import load_selection
from vertrace.survey.spread import Spread

SETTINGS, SELECTION = loading.defaults(), load_selection("embedded")
FLEXIBLE = SETTINGS.halo_bias.flexible["components"]
HEIGHT = np.array([10.0])
TRUE_DENSITY = standin.true_density(SETTINGS.gums.b_min, "north", HEIGHT)[0]
MANY = [-1, 0, 0.5, 1, 2, 3, 3.5, 4, 5, 6, 7, 8, 9, 10.5]


def uniform(low, high):
    return {"prior": "uniform", "low": low, "high": high}


def luminosities(**changes):
    return {name: {"luminosity": changes} for name in FLEXIBLE}


def profiles(**changes):
    return {name: {"profile": change} for name, change in changes.items()}


SECH2 = profiles(thin={"type": "sech2"}, thick={"type": "sech2", "h": uniform(0.3, 3)})
# Towards the pole, the stand-in's flattened and cored halo is a power law with this R0.
TRUE_HALO = profiles(halo={"R0": 0.77 * float(np.hypot(2.2, 8.27))})
CURES = {
    "the paper's": [],
    "one for all": [FLEXIBLE, luminosities(share_from=None)],
    "shared from 4": [FLEXIBLE, luminosities(share_from=4)],
    "shared from 5": [FLEXIBLE, luminosities(share_from=5)],
    "shared from 7": [FLEXIBLE, luminosities(share_from=7)],
    "one each": [FLEXIBLE, luminosities(share=None, share_from=None)],
    "default, 14 knots": [FLEXIBLE, luminosities(knots=MANY)],
    "default, sech² discs": [FLEXIBLE, SECH2],
    "default, R0 free": [FLEXIBLE, profiles(halo={"R0": uniform(2, 15)})],
    "default, true R0": [FLEXIBLE, TRUE_HALO],
}


def draw_cap(index):
    cap, rng = CAPS[index % 2], random_stream(SETTINGS.seed, "cures", index)
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "rows.parquet"
        standin.write_standin(cap, SETTINGS.gums.b_min, rng, rows)
        exact, _ = gums_sample([rows], cap, SETTINGS.gums, SELECTION, rng)
    return cap, {"exact": exact, "noisy": observe(exact, Spread.embedded(), rng)}


def try_cure(caps, cure):
    changes = {"components": reduce(loading.merge, CURES[cure], {})}
    model, starts, rows = plan.overridden_model(SETTINGS, changes, cure), {}, []
    for cap, samples in caps:
        settings, row = gums_fit(SETTINGS.replace(model=model), cure, cap, "fast"), {}
        for kind, stars in samples.items():
            like = likelihood_of(settings, stars, SELECTION)
            posterior, index = LogPosterior(like.product), like.model.names.index("halo.n")
            if kind not in starts:
                starts[kind] = like.method.plausible(np.random.default_rng(1), 2)
            mode = modes_from(posterior, starts[kind])[0]
            theta, theta_by_y, _ = posterior.linearised(mode.y)
            starts[kind] = like.model.prior.to_fitted(theta)[None]
            scale = laplace_scale(posterior, mode.y, mode.scale)
            error = np.linalg.norm(theta_by_y[:, index] @ scale)
            volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * scale)[1]
            row |= {kind: theta[index], f"{kind}_error": error}
            row[f"{kind}_log_evidence"] = mode.height + volume
            space = Space(like.model, like.footprint, theta)
            density = number_density(space, HEIGHT).sum()
            row[f"{kind}_density"] = density / TRUE_DENSITY
        rows.append(row)
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--caps", type=int, default=12)
    parser.add_argument("--only", default="", help="the cures whose names hold this text")
    options = parser.parse_args()
    first, *others = CURES
    cures = [first, *(cure for cure in others if options.only in cure)]
    print(f"{standin.LABEL}, {options.caps} caps")
    titles = f"{'n, exact':>14}{'n, noisy':>14}{'shift':>14}{'within 2σ':>11}{'Δ ln Z':>8}"
    print(f"{'':<24}{titles}  density at 10 kpc over the true one: exact, noisy")
    with ProcessPoolExecutor(available_threads(), initializer=single_threaded_blas) as pool:
        caps = list(pool.map(draw_cap, range(options.caps)))
        for cure, fits in zip(cures, pool.map(partial(try_cure, caps), cures), strict=True):
            if cure == first:
                baseline = fits["noisy_log_evidence"]
            shift, mean = fits["noisy"] - fits["exact"], fits.mean()
            within = shift.abs() < 2 * np.hypot(fits["exact_error"], fits["noisy_error"])
            print(
                f"{cure:<24}{mean['exact']:7.2f} ± {mean['exact_error']:.2f}"
                f"{mean['noisy']:7.2f} ± {mean['noisy_error']:.2f}"
                f"{shift.mean():+7.2f} ± {shift.sem():.2f}{within.sum():11}"
                f"{(fits['noisy_log_evidence'] - baseline).mean():+8.0f}"
                f"{mean['exact_density']:8.2f}{mean['noisy_density']:6.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
