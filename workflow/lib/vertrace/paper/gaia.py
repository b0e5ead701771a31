"""The real caps beside the companion paper, Everall et al., Paper II."""

from collections.abc import Mapping, Sequence

import pandas as pd

from vertrace.catalogue.cuts import Step
from vertrace.results import summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table

#: Value, statistical error and systematic error, for both caps together.
PAPER_II = {
    "thin.h": (0.260, 0.003, 0.026),
    "thick.h": (0.693, 0.007, 0.121),
    "halo.n": (3.543, 0.023, 0.259),
    "mass_density": (0.0366, 0.0003, 0.0052),
    "surface_mass_density": (23.17, 0.08, 2.43),
}
PAPER_II_STARS = {"north": 633_289, "south": 640_072}


def gaia_table(
    posteriors: Mapping[str, Posterior],
    derived: Mapping[str, pd.DataFrame],
    steps: Sequence[Step],
    release: str,
) -> Table:
    """The posteriors and their derived densities are by cap. `steps` are one cap's cuts."""
    by_fit = {}
    for cap, posterior in posteriors.items():
        densities = derived[cap].set_index("quantity")[summaries.QUANTILES]
        both = pd.concat([summaries.summary_of(posterior), densities])
        by_fit[cap] = both.loc[[name for name in PAPER_II if name in both.index]]
    columns = ["paper_ii", "paper_ii_statistical", "paper_ii_systematic"]
    paper = pd.DataFrame.from_dict(PAPER_II, orient="index", columns=columns)
    data = summaries.stacked({(cap,): s.join(paper) for cap, s in by_fit.items()}, ["cap"])
    quoted = paper.apply(lambda row: " ± ".join(f"{value:g}" for value in row), axis=1)
    shown = summaries.side_by_side({c.title(): s for c, s in by_fit.items()} | {"Paper II": quoted})

    lacking = ["its quasar cut, which needs unWISE colours"]
    if release == "gaiaedr3":
        lacking.append("its correction of G for six-parameter solutions, which gaiadr3 includes")
    lacking += [f"the {s.step} step" for s in steps if s.outcome in ("turned off", "no column")]
    counts = " and ".join(
        f"{p.provenance['n_stars']:,} in the {cap} (Paper II: {PAPER_II_STARS[cap]:,})"
        for cap, p in posteriors.items()
    )
    caption = (
        f"Fits to {release}, beside Paper II's values for both caps with their statistical and "
        "systematic errors. Ours are statistical only. Heights are in kpc, and densities in suns "
        f"per pc³ and per pc². Stars fitted: {counts}. We lack {'; '.join(lacking)}."
    )
    return Table(data, shown, caption + summaries.footnote(posteriors.values()))
