"""The mode of `milky_way_colour` on Galaxia's skies, with errors from the Fisher matrix.

.venv/bin/python tests/benchmarks/colour.py FOLDER SKY [--cut]

FOLDER is as for galaxia.py, and SKY is dusty or altered. --cut keeps 0.5 < BP − RP < 2.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from galaxia import SKIES

from vertrace import pipeline
from vertrace._util.threads import single_threaded_blas
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.sampling import modes_from
from vertrace.planning import loading, plan
from vertrace.results.goodness import compare_with_data
from vertrace.survey.sources import load_selection

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("sky", choices=["dusty", "altered"])
parser.add_argument("--cut", action="store_true")
options = parser.parse_args()

truth, changes = SKIES[options.sky]
config = yaml.safe_load((options.folder / "galaxia.yaml").read_text()) | changes
limits = {"bp_rp_min": 0.5, "bp_rp_max": 2} if options.cut else {}
config = loading.merge(config, {"preset": "milky_way_colour", "selection": limits})
stars = pipeline.check_catalogue([options.folder / f"{options.sky}.parquet"], None, config).stars
fit = plan.catalogue_fits(loading.load(config), options.sky)[plan.MAIN_MODEL]
like = pipeline.likelihood_of(fit, stars, load_selection(fit.selection.source))
with single_threaded_blas():
    posterior = LogPosterior(like.method)
    (mode,) = modes_from(posterior, like.method.plausible(np.random.default_rng(0), 1))
    theta, by_y, _ = posterior.linearised(mode.y)
errors = np.linalg.norm(by_y.T @ mode.scale, axis=1)
found = pd.DataFrame({"mode": theta, "error": errors}, like.model.names)
found = found.join(pd.Series(truth, name="truth"), how="inner")
print(found.assign(pull=(found["mode"] - found["truth"]) / found["error"]).to_string())
print(compare_with_data(like.method, theta).scores().to_string())
