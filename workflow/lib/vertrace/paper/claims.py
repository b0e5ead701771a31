"""Each checkable claim of the paper, beside what this run found."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vertrace.likelihood.likelihood import Likelihood
from vertrace.paper.counts import counts_by_g
from vertrace.results import summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table

Claim = tuple[str, str, str, bool]


def claims_table(
    fits: Mapping[str, Posterior],
    mock: pd.DataFrame,
    inputs: pd.DataFrame,
    agreement: pd.DataFrame,
) -> Table:
    """The frames are the tables mock_parameters, derived_inputs and gums_agreement."""
    claims = [
        *_integral_claims(fits["sf_parallax"]),
        *_input_claims(inputs.set_index("quantity")),
        *_mock_claims(fits, mock),
        *_gums_claims(fits, agreement.set_index("parameter")),
    ]
    data = pd.DataFrame(claims, columns=["section", "claim", "found", "holds"])
    shown = data.assign(holds=np.where(data["holds"], "yes", "no")).rename(columns=str.title)
    caption = "Claims of Everall et al. Where the paper gives no tolerance, ours is in brackets."
    return Table(data, shown, caption)


def _integral_claims(fit: Posterior) -> Iterator[Claim]:
    like = fit.setup.likelihood()
    data = like.model, like.stars, like.footprint
    recipe = Likelihood(*data, integrator="gauss_hermite", hermite_nodes=11, threads=1)
    error = recipe.per_star(fit.mode) - Likelihood(*data, threads=1).per_star(fit.mode)
    yield (
        "2.1",
        "More than 11 Gauss-Hermite nodes make no appreciable difference (under 1 in ln L).",
        f"11 nodes are off by {error.sum():+.0f} in ln L, up to {abs(error).max():.1%} a star.",
        abs(error.sum()) < 1,
    )


def _input_claims(inputs: pd.DataFrame) -> Iterator[Claim]:
    for pattern, subject, relative, tolerance in (
        ("mean_mass", "mean masses", True, 0.05),
        ("f_G", "giant fractions", True, 0.15),
        ("alpha_G", "giant slopes", False, 0.08),
        (r"alpha_\d", "main-sequence slopes", False, 0.03),
        ("/", "weight ratios, thin to thick and to halo,", True, 0.05),
    ):
        rows = inputs[inputs.index.str.contains(pattern)]
        off = (rows["derived"] - rows["paper"]) / (rows["paper"] if relative else 1)
        paper, ours = (", ".join(f"{v:.3g}" for v in rows[key]) for key in ("paper", "derived"))
        within = f"{tolerance:.0%}" if relative else tolerance
        yield (
            "4.1",
            f"The {subject} are {paper} (within {within}).",
            ours,
            abs(off).max() < tolerance,
        )


def _mock_claims(fits: Mapping[str, Posterior], mock: pd.DataFrame) -> Iterator[Claim]:
    total, selected = (fits[name].provenance["n_stars"] for name in ("full", "sf"))
    yield (
        "4.3",
        "73,132 of a million stars are selected (within 1,000).",
        f"{selected:,} of {total:,}",
        abs(1e6 * selected / total - 73_132) < 1000,
    )
    pressed = [
        f"{parameter} in {name}"
        for name in ("full", "sf", "sf_parallax")
        for parameter in summaries.pressed_parameters(fits[name])
    ]
    yield (
        "5.1",
        "No mock posterior presses on a bound.",
        ", ".join(pressed) or "None does.",
        not pressed,
    )

    rows = mock.set_index(["fit", "parameter"])
    inside = rows["input"].between(rows["p16"], rows["p84"])["full"]
    yield (
        "5.3",
        "Most inputs lie inside the Full fit's 68% intervals.",
        f"{inside.sum()} of {len(inside)}",
        inside.mean() > 0.5,
    )
    pull = (rows["median"] - rows["input"]).abs() / summaries.half_width(rows)
    for name, claim, limit in (
        ("sf", "The SF fit is within 2σ of every input.", 2),
        ("sf_parallax", "The SF & σϖ fit recovers every input (within 3σ).", 3),
    ):
        found = f"The furthest is {pull[name].idxmax()}, at {pull[name].max():.1f}σ."
        yield "5.3", claim, found, pull[name].max() < limit
    wider = summaries.half_width(rows)["sf_parallax"] / summaries.half_width(rows)["sf"]
    yield (
        "5.3",
        "Parallax errors widen the intervals.",
        f"By factors of {wider.min():.1f} to {wider.max():.1f}.",
        wider.median() > 1,
    )
    samples = pd.DataFrame(fits["sf"].samples, columns=fits["sf"].names)
    if {"halo.w", "halo.n"} <= set(samples):
        r = samples["halo.w"].corr(samples["halo.n"])
        yield (
            "5.3",
            "The halo's weight and index are anticorrelated.",
            f"r = {r:.2f} in SF",
            r < -0.5,
        )


def _gums_claims(fits: Mapping[str, Posterior], agreement: pd.DataFrame) -> Iterator[Claim]:
    north = fits["gums_north_sf_parallax"]
    note = f" [{north.label}]" if north.label else ""
    sizes = [fits[f"gums_{cap}_sf"].provenance["n_stars"] for cap in ("north", "south")]
    yield (
        "6",
        "GUMS gives 47,027 stars in the north and 49,508 in the south (within 10%).",
        f"{sizes[0]:,} and {sizes[1]:,}{note}" + (", which is scaled to this" if note else ""),
        np.allclose(sizes, [47_027, 49_508], rtol=0.1),
    )
    for claim, rows, columns, expect_shift in (
        ("North and south agree (within 3σ).", "", "south_minus", False),
        ("Parallax errors shift the halo (by over 3σ).", r"halo\.", "errors", True),
        ("Parallax errors leave the discs (within 3σ).", r"(thin|thick)\.", "errors", False),
    ):
        shifts = agreement[agreement.index.str.match(rows)].filter(like=columns).abs().max(axis=1)
        if len(shifts):
            found = f"The largest difference is {shifts.max():.1f}σ, in {shifts.idxmax()}.{note}"
            yield "6", claim, found, (shifts.max() > 3) == expect_shift
    if "thick.h" in north.names:
        gums = [fit for name, fit in fits.items() if name.startswith("gums")]
        heights = [1000 * summaries.summary_of(fit)["median"]["thick.h"] for fit in gums]
        yield (
            "6",
            "The thick disc's scale height comes out at 670 to 780 pc.",
            f"{min(heights):.0f} to {max(heights):.0f} pc{note}",
            min(heights) >= 670 and max(heights) <= 780,
        )
    like = north.setup.likelihood()
    edges = np.linspace(min(15, like.stars.g.max() - 1), like.stars.g.max(), 6)
    expected = counts_by_g(like, north.mode, edges, selected=True)[0].sum(axis=0)
    residual = abs(np.histogram(like.stars.g, edges)[0] / expected - 1).max()
    yield (
        "6",
        "Fainter than G = 15 the model is off by a few per cent (under 10%).",
        f"By up to {residual:.1%} in five bins.{note}",
        residual < 0.1,
    )
