"""The real sky beside the companion paper, Everall et al., Paper II."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vertrace.catalogue.cuts import Step
from vertrace.model.model import Model
from vertrace.results import summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table

#: For both caps together, with the statistical and the systematic error, and for each cap alone.
PAPER_II = pd.DataFrame.from_dict(
    {
        "thin.h": (0.260, 0.003, 0.026, 0.269, 0.250),
        "thick.h": (0.693, 0.007, 0.121, 0.706, 0.682),
        "halo.n": (3.543, 0.023, 0.259, 3.705, 3.382),
        "mass_density": (0.0366, 0.0003, 0.0052, 0.0328, 0.0405),
        "surface_mass_density": (23.17, 0.08, 2.43, np.nan, np.nan),
    },
    orient="index",
    columns=["paper_ii", "paper_ii_statistical", "paper_ii_systematic", "north", "south"],
)
PAPER_II_STARS = {"north": 633_289, "south": 640_072}
PAPER_II_MASSES = {"thin": 0.552, "thick": 0.468, "halo": 0.372, "other": 0.552}


def gaia_table(posteriors: Mapping[str, Posterior], steps: Sequence[Step], release: str) -> Table:
    """The posteriors are by cap, or "wide". `steps` are the first one's cuts."""
    both = PAPER_II.drop(columns=list(PAPER_II_STARS))
    data: dict[tuple[str, ...], pd.DataFrame] = {}
    shown = {}
    for field, posterior in posteriors.items():
        densities = posterior.densities(PAPER_II_MASSES).set_index("quantity")[summaries.QUANTILES]
        ours = pd.concat([summaries.summary_of(posterior), densities])
        shown[field.title()] = ours = ours.loc[[name for name in both.index if name in ours.index]]
        data[(field,)] = ours.join(both).assign(paper_ii_cap=PAPER_II.get(field, np.nan))
        if field in PAPER_II:
            shown[f"Paper II, {field}"] = PAPER_II[field].dropna().map("{:g}".format)
    shown["Paper II"] = both.apply(lambda row: " ± ".join(f"{value:g}" for value in row), axis=1)

    counts = ", ".join(
        f"{field} {p.provenance['n_stars']:,}"
        + (f" (Paper II: {PAPER_II_STARS[field]:,})" if field in PAPER_II_STARS else "")
        for field, p in posteriors.items()
    )
    masses = ", ".join(f"{PAPER_II_MASSES[name]:g}" for name in ("thin", "thick", "halo"))
    caption = (
        f"Fits to {release}, beside Paper II's for each cap, and for both with their statistical "
        "and systematic errors. Ours are statistical only. Heights are in kpc, and densities in "
        f"suns per pc³ and per pc², all with Paper II's masses per star ({masses}). "
        f"Stars fitted: {counts}."
    )
    first, posterior = next(iter(posteriors.items()))
    if first != "wide":
        caption += f" Unlike Paper II, we {'; '.join(_differences(posterior, steps, release))}."
        caption += summaries.footnote(p for field, p in posteriors.items() if field != "wide")
    if "wide" in posteriors:
        caption += (
            " Wide is a fit of the preset, whose discs have cores and whose halo is a spheroid: "
            "its densities can be compared with Paper II's, but not its h and n."
        ) + summaries.footnote([posteriors["wide"]])
    return Table(summaries.stacked(data, ["cap"]), summaries.side_by_side(shown), caption)


def _differences(cap: Posterior, steps: Sequence[Step], release: str) -> list[str]:
    """What was done to this cap that Paper II did not do, and the reverse."""
    setup, made = (
        cap.setup,
        {step.step for step in steps if step.outcome in ("applied", "corrected")},
    )
    own_selection = setup.selection is None or setup.selection.kind != "published"
    done = {
        "fit another model": setup.model.names != Model.paper().names,
        "correct for dust": bool(setup.record.get("dust")),
        "leave G uncorrected for six-parameter solutions": release == "gaiaedr3",
        "do not use the published selection function": own_selection,
        "take the parallax errors as they are": "parallax.error_scale" not in cap.names,
        "cut quasars by DR3's classifier, and not by unWISE colours": "quasar" in made,
        "make no quasar cut": "quasar" not in made,
        "cut spurious parallaxes": "spurious parallax" in made,
        "model both sides of the cut at M_G = 12": "M_G > 12" in made,
        "mask clusters and dwarfs in the north too": len(setup.footprint.masks) > 2,
        "mask nothing": not setup.footprint.masks,
    }
    theirs = ("RUWE", "flux excess", "parallax zero point", "M_G > 12")
    done |= {f"skip the {step} step": step not in made for step in theirs}
    return [difference for difference, holds in done.items() if holds]
