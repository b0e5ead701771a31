"""The fit that `Posterior.milky_way` opens. The target `milky_way` makes it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.inference import diagnostics
from vertrace.io import storage
from vertrace.io.downloads.queries import SOURCES
from vertrace.pipeline import fit_catalogue
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import Survey
from vertrace.studies.plan import MILKY_WAY_FILES
from vertrace.studies.rings import field_stars, rings
from vertrace.survey.footprint import Footprint

CREDIT = (
    "Gaia EDR3 and DR3 (ESA/Gaia/DPAC): the field stars in rings around 31 globular clusters, from "
    "the catalogue of Vasiliev & Baumgardt (2021, MNRAS 505, 5978; doi:10.5281/zenodo.4891252); "
    "counts at 18.5 < G < 20 from Quaia's templates (Storey-Fisher et al. 2024, ApJ 964, 69); and "
    "counts at 6 < G < 10"
)
#: So many draws of each chain, in single precision, keep the file under 2 MB.
_KEPT_STEPS = 64
#: The faint map counts a random 30 million of all sources.
_FAINT_FRACTION = 3e7 / SOURCES


def inputs(folder: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The stars and the config, from the `MILKY_WAY_FILES` in a folder."""
    rows, cones, faint, bright = (folder / name for name in MILKY_WAY_FILES)
    with storage.reading(rows, "the catalogue of the clusters' fields"):
        stars = field_stars(pd.read_parquet(rows))
    with storage.reading(cones, "a table of ra, dec and radius"):
        footprint = rings(pd.read_csv(cones))
    return stars, {
        "preset": "milky_way_full",
        "footprint": footprint,
        "selection": {"source": "complete", "g_min": 5, "g_max": 20},
        "catalogue": {"zero_point": None},  # It is subtracted already.
        "counts": {
            "faint": {"file": str(faint), "nside": 64, "fraction": _FAINT_FRACTION},
            "bright": {"file": str(bright), "nside": 32},
        },
    }


def make(folder: Path, shipped: Path, threads: int | None = None) -> None:
    """Fit the files in a `folder`. The whole result is written beside the `shipped` file."""
    stars, config = inputs(folder)
    posterior = fit_catalogue(stars, shipped.parent, config, threads)
    if not posterior.diagnostics["converged"]:
        raise InputError(f"the fit has not converged; see {shipped.parent / 'diagnostics.txt'}")
    thinned(posterior).save(shipped)


def reference_values(posterior: Posterior) -> Array:
    """Counts in one dusty field and ln prior, at its mode. A changed model would move them."""
    field = Footprint.cones([{"l": 20, "b": 32, "radius": 1}])
    bins = {"g": [10, 17, 20], "parallax": [-np.inf, 0.5, np.inf], "bp_rp": [-1, 0.8, 1.6, 5]}
    survey = Survey.of(posterior.setup, field, None, None)
    prior, counts = posterior.setup.model.prior, survey.predict(posterior.mode[None], **bins).counts
    return np.append(counts, prior.log_density(prior.to_fitted(posterior.mode)))


def thinned(posterior: Posterior) -> Posterior:
    """With few draws, and no trace of where it was made."""
    steps = np.linspace(0, len(posterior.chain) - 1, _KEPT_STEPS).round().astype(int)
    chain, made = posterior.chain[steps], posterior.provenance
    kept = {"ess": diagnostics.effective_size(chain).tolist()}
    whole = {"draws": len(posterior.samples), "min_ess": min(posterior.diagnostics["ess"])}
    record = {key: value for key, value in posterior.setup.record.items() if key != "folder"}
    counts = made["config"]["counts"].items()
    counts = {name: own | {"file": Path(own["file"]).name} for name, own in counts}
    notes = {"data": CREDIT, "thinned_from": whole, "config": made["config"] | {"counts": counts}}
    return replace(
        posterior,
        chain=chain.astype(np.float32),
        log_posterior=posterior.log_posterior[steps],
        diagnostics=posterior.diagnostics | kept,
        provenance=made | notes | {"reference_values": reference_values(posterior).tolist()},
        setup=replace(posterior.setup, record=record, like=None, file=None),
    )
