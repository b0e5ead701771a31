"""How often the intervals of `milky_way_colour`, and of its predictions, hold a mock's inputs.

.venv/bin/python tests/benchmarks/colour_coverage.py [MOCKS]

Each mock is another Galaxy from a fit to real stars, with about 200,000 stars at |b| > 30° and no
dust. Its intervals are those of the Gaussian at the mode, as NUTS would need a day for 50.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import vertrace as vt
from vertrace._util.threads import available_threads, process_map, single_threaded_blas
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.results.prediction import Survey
from vertrace.results.setup import Setup

MODEL = vt.Model.milky_way(colour=True)
REAL = vt.Posterior.load(Path(__file__).parents[1] / "stored/v3/milky_way.nc")
SURVEY = vt.Footprint.caps("both", 30), vt.Selection.from_bins([8, 20], [0.002])
FIELD, G_EDGES = vt.Footprint.cones([{"l": 45, "b": 50, "radius": 1}]), [8, 14, 17, 19, 20]


def ranks(seed):
    """The share of the draws below each true value."""
    rng, truth = np.random.default_rng(seed), REAL.subsample(seed + 1)[seed]
    like = vt.Likelihood(MODEL, vt.simulate(MODEL, truth, *SURVEY, seed=seed), *SURVEY, threads=1)
    posterior = LogPosterior(like.product)
    (mode,) = modes_from(posterior, like.method.plausible(rng, 1))
    y = mode.y + rng.standard_normal((400, len(truth))) @ mode.scale.T
    draws = MODEL.prior.to_natural(posterior.coordinates.to_fitted(y)[0])
    found = {MODEL.names[i]: np.mean(draws[:, i] < truth[i]) for i in MODEL.structural}
    survey = Survey.of(Setup.of(like), FIELD, None, None)
    counts = survey.predict(np.vstack([truth, draws[:200]]), g=G_EDGES).counts.squeeze()
    for name in ("thick", "halo"):
        own = counts[:, MODEL.populations.index(name)].sum(axis=1)
        found[f"predicted {name}"] = np.mean(own[1:] < own[0])
    print(seed, end=" ", file=sys.stderr, flush=True)
    return found


if __name__ == "__main__":
    with single_threaded_blas():
        seeds = range(int(sys.argv[1]) if sys.argv[1:] else 50)
        rows = pd.DataFrame(process_map(ranks, seeds, available_threads()))
    shares = {f"{p:.0%}": ((rows - 0.5).abs() < p / 2).mean() for p in (0.68, 0.95)}
    table = pd.DataFrame(shares | {"mean rank": rows.mean()})
    table.loc["all structural"] = table[: len(MODEL.structural)].mean()
    print(f"\n{len(rows)} mocks\n{table.round(2).to_string()}")
