"""Make the fit that `Posterior.milky_way` opens.

python -m vertrace.studies.milky_way wide_fields.csv OUT [FIELDS.yaml]

It fits the file in the folder OUT, and writes OUT/milky_way.nc, which belongs in vertrace/data. The
fields are those of the fit that is there now, unless a config with another `footprint` is given.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.inference import diagnostics
from vertrace.io.yaml_files import read_yaml
from vertrace.pipeline import fit_catalogue
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import Survey
from vertrace.results.setup import Setup
from vertrace.survey.footprint import Footprint

CREDIT = (
    "Gaia EDR3 (ESA/Gaia/DPAC), from the catalogue of Vasiliev & Baumgardt (2021, MNRAS 505, 5978; "
    "doi:10.5281/zenodo.4891252): the stars with a membership probability under 0.5, in rings "
    "around 23 globular clusters"
)
#: So many draws of each chain, in single precision, keep the file under 1 MB.
_KEPT_STEPS = 64


def config_for(footprint: dict[str, Any]) -> dict[str, Any]:
    """The file's parallaxes have their zero point subtracted already."""
    return {
        "preset": "milky_way_colour",
        "footprint": footprint,
        "selection": {"source": "complete", "g_min": 5, "g_max": 20},
        "catalogue": {"zero_point": None},
    }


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
    notes = {"data": CREDIT, "thinned_from": whole}
    return replace(
        posterior,
        chain=chain.astype(np.float32),
        log_posterior=posterior.log_posterior[steps],
        diagnostics=posterior.diagnostics | kept,
        provenance=made | notes | {"reference_values": reference_values(posterior).tolist()},
        setup=Setup(record, posterior.setup.selection),
    )


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("stars", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("fields", type=Path, nargs="?")
    options = parser.parse_args()
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    fields = (
        read_yaml(options.fields) if options.fields else Posterior.milky_way().provenance["config"]
    )
    posterior = fit_catalogue(options.stars, options.out, config_for(fields["footprint"]))
    if not posterior.diagnostics["converged"]:
        raise SystemExit(f"error: the fit has not converged; see {options.out / 'diagnostics.txt'}")
    thinned(posterior).save(options.out / "milky_way.nc")


if __name__ == "__main__":
    main()
