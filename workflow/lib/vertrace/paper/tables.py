"""The paper's tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace._util.paths import DATA
from vertrace.model.model import Model
from vertrace.model.priors import Dirichlet, LogNormal, LogUniform, Normal, Prior, Uniform
from vertrace.results import labels, summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Cell, Table, number, parameter

#: Section 4.1.
PAPER_INPUTS = {
    "thin.mean_mass": 0.413,
    "thick.mean_mass": 0.369,
    "halo.mean_mass": 0.308,
    "thin.f_G": 0.0045,
    "thick.f_G": 0.0054,
    "halo.f_G": 0.0035,
    "thin.alpha_G": -0.60,
    "thick.alpha_G": -0.77,
    "halo.alpha_G": -0.64,
    "alpha_1": -0.12,
    "alpha_2": -0.26,
    "thin.w / thick.w": 0.275,
    "thin.w / halo.w": 0.0127,
}


def priors_table(model: Model) -> Table:
    """Table 1."""
    rows = [
        (name, *_describe(prior), *model.prior.bounds[i].round(6))
        for i, (name, prior) in enumerate(model.priors.items())
    ]
    data = pd.DataFrame(rows, columns=["parameter", "prior", "transformation", "lower", "upper"])
    shown = pd.DataFrame(
        {
            "Parameter": data["parameter"].map(parameter),
            "Prior": data["prior"].str.replace(r"-(?=\d)", "−", regex=True),
            "Fitted as": data["transformation"].str.replace("-", "−"),
            "Bounds": [f"[{row[3]:g}, {row[4]:g}]".replace("-", "−") for row in rows],
        }
    )
    caption = (
        f"The {len(rows)} free parameters and their priors. The bounds apply to the fitted "
        "coordinate. Heights are in kpc, and the giant fraction is 1 minus the dwarf fraction."
    )
    return Table(data, shown, caption)


def _describe(prior: Prior) -> tuple[str, str]:
    match prior:
        case LogNormal(median, sigma):
            return f"logN({median:g}, {sigma:g})", "ln(x)"
        case Dirichlet(a):
            return f"Dirichlet(a = {a:g})", "ln(x)"
        case Uniform(low, high):
            scaled = "x" if (low, high) == (0, 1) else f"(x - {low:g}) / {high - low:g}"
            return f"U[{low:g}, {high:g}]", f"logit({scaled})"
        case LogUniform(low, high):
            return f"log-uniform [{low:.3g}, {high:.3g}]", "ln(-x)" if low < 0 else "ln(x)"
        case Normal(mean, sigma):
            return f"N({mean:g}, {sigma:g})", "x"
    raise TypeError(prior)


def mock_table(posteriors: Mapping[str, Posterior], inputs: Array) -> Table:
    """Table 2."""
    truth = summaries.in_log_weights(pd.DataFrame({"input": inputs}, posteriors["full"].names))
    fits = {
        name: summaries.in_log_weights(summaries.summary_of(p)) for name, p in posteriors.items()
    }
    data = summaries.stacked({(name,): truth.join(fit) for name, fit in fits.items()}, ["fit"])
    shown = summaries.side_by_side(
        {"Input": truth["input"].map(lambda value: number(value, ".5g"))}
        | {labels.FIT_NAMES[name]: fit for name, fit in fits.items()}
    )
    caption = (
        "The mock's inputs, and the median and the 16th and 84th percentiles of each fit: to all "
        "stars (Full), to those selected (SF), and to those with parallax errors (SF & σϖ). "
        "Heights are in kpc."
    )
    return Table(data, shown, caption + summaries.footnote(posteriors.values()))


def mock_against_paper(ours: pd.DataFrame) -> Table:
    """Our Table 2 beside the paper's."""
    keys = ["fit", "parameter"]
    paper = pd.read_csv(DATA / "paper_table2.csv").set_index(keys)[summaries.QUANTILES]
    both = ours.set_index(keys).join(paper.add_prefix("paper_"), how="inner")
    paper = paper.loc[both.index]
    both["pull"] = (both["median"] - both["input"]) / summaries.half_width(both)
    both["width_ratio"] = summaries.half_width(both) / summaries.half_width(paper)
    shown = pd.concat(
        summaries.side_by_side(
            {
                "Fit": pd.Series(labels.FIT_NAMES[fit], both.loc[fit].index),
                "Input": both.loc[fit, "input"].map(lambda value: number(value, ".5g")),
                "This run": both.loc[fit],
                "Paper": paper.loc[fit],
                "Pull (σ)": both.loc[fit, "pull"].map(lambda value: number(value, "+.1f")),
                "Width ratio": both.loc[fit, "width_ratio"].map(lambda v: number(v, ".2f")),
            }
        )
        for fit in both.index.unique("fit")
    )
    caption = (
        "Table 2 beside that of Everall et al. The mocks are different random draws, so the "
        "medians should differ and the widths agree. The pull is this run's median less the "
        "input, over its error; the width ratio is this run's 68% interval over the paper's."
    )
    return Table(both.reset_index(), shown, caption)


def inputs_table(derived: Mapping[str, float]) -> Table:
    """Section 4.1."""
    ratios = {f"thin.w / {c}.w": derived["thin.w"] / derived[f"{c}.w"] for c in ("thick", "halo")}
    values = {**derived, **ratios}
    rows = [(name, values[name], paper) for name, paper in PAPER_INPUTS.items()]
    data = pd.DataFrame(rows, columns=["quantity", "derived", "paper"])

    def quantity(name: str) -> Cell:
        return Cell(name, "$" + "/".join(map(labels.symbol, name.split(" / "))) + "$")

    shown = pd.DataFrame(
        [(quantity(name), number(ours, "#.3g"), number(paper)) for name, ours, paper in rows],
        columns=["Quantity", "Derived", "Paper"],
    )
    caption = (
        "The mock's inputs, derived from a Kroupa IMF and PARSEC isochrones for stars with "
        "M_G < 12, beside those of section 4.1 of Everall et al. Masses are initial, in suns."
    )
    return Table(data, shown, caption)


def gums_tables(posteriors: Mapping[tuple[str, str], Posterior]) -> tuple[Table, Table]:
    """The parameters by (cap, fit), and how far the four fits are from each other."""
    label = next(iter(posteriors.values())).label
    by_fit = {key: summaries.summary_of(posterior) for key, posterior in posteriors.items()}
    logs = {key: summaries.in_log_weights(summary) for key, summary in by_fit.items()}
    pairs = {
        "south_minus_north_sf": (("north", "sf"), ("south", "sf")),
        "south_minus_north_sf_parallax": (("north", "sf_parallax"), ("south", "sf_parallax")),
        "errors_minus_exact_north": (("north", "sf"), ("north", "sf_parallax")),
        "errors_minus_exact_south": (("south", "sf"), ("south", "sf_parallax")),
    }
    shifts = pd.DataFrame({key: summaries.shift(logs[a], logs[b]) for key, (a, b) in pairs.items()})
    titles = ["S − N, SF", "S − N, SF & σϖ", "σϖ − exact, N", "σϖ − exact, S"]
    agreement = Table(
        shifts.reset_index(),
        summaries.side_by_side(
            {
                title: shifts[key].map(lambda value: number(value, "+.1f"))
                for title, key in zip(titles, shifts, strict=True)
            }
        ),
        "Differences between the four GUMS fits, in units of their errors added in quadrature. "
        "The two fits of one cap share their stars, so this understates the last two columns.",
        label,
    )

    def largest(rows: Array, kind: str) -> str:
        chosen = shifts.loc[rows].filter(like=kind).abs().max(axis=1)
        return f"{chosen.max():.1f}σ ({chosen.idxmax()})" if len(chosen) else "nothing"

    halo = shifts.index.str.startswith("halo.")
    discs = shifts.index.str.match(r"(thin|thick)\.")
    caption = (
        "Fits to each cap with exact distances (SF) and with parallax errors (SF & σϖ). "
        f"North and south differ by at most {largest(np.ones_like(halo), 'south_minus')}. Parallax "
        f"errors move the halo by up to {largest(halo, 'errors')} and the discs by up to "
        f"{largest(discs, 'errors')}. Weights count the whole cap, before subsampling."
    )
    shown = summaries.side_by_side(
        {f"{cap.title()}, {labels.FIT_NAMES[fit]}": value for (cap, fit), value in logs.items()}
    )
    data = summaries.stacked(dict(by_fit.items()), ["cap", "fit"])
    return Table(data, shown, caption + summaries.footnote(posteriors.values()), label), agreement
