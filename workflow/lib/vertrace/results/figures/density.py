"""Figures of the fitted density."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vertrace._util.arrays import Array
from vertrace.results.densities import THIN_DISCS, density_draws
from vertrace.results.figures import style
from vertrace.results.setup import Setup

DENSITY_LABEL = r"Stars with $M_G < 12$ per pc$^3$"


def density_against_height(setup: Setup, draws: Array) -> Figure:
    """Each component, and their total."""
    figure = style.Page((style.COLUMN * 1.3, 3.4), layout="constrained")
    axes, z = figure.subplots(), np.geomspace(0.02, 50, 150)
    density = density_draws(setup, draws, z)
    entries = [*style.components(setup.model.components), ("Total", "k")]
    for own, (name, colour) in zip(
        [*density.swapaxes(0, 1), density.sum(axis=1)], entries, strict=True
    ):
        style.band(axes, z, own, (16, 84), colour)
        axes.plot([], [], color=colour, label=name)
    top = density.sum(axis=1).max()
    axes.set(xscale="log", yscale="log", xlim=z[[0, -1]], ylim=(1e-6 * top, 2 * top))
    axes.set(xlabel=style.HEIGHT_LABEL, ylabel=DENSITY_LABEL)
    axes.legend(title="68% intervals", loc="upper right")
    return figure


def model_comparison(ranking: pd.DataFrame, fits: Mapping[str, tuple[Setup, Array]]) -> Figure:
    """The models' evidence, and how far their densities differ. Each fit is a setup and draws."""
    figure = style.Page((style.PAGE, 2.9), layout="constrained")
    ranks, ratios = figure.subplots(1, 2)
    z = np.geomspace(0.02, 30, 120)
    best = np.median(density_draws(*fits[ranking["model"].iloc[0]], z).sum(axis=1), axis=0)
    populated = best > 1e-5 * best.max()  # a ratio of two vanishing densities says nothing
    z, best = z[populated], best[populated]
    colours = cycle([style.BLUE, style.RED, *style.SPARE_COLOURS[1:]])
    for place, ((_, row), colour) in enumerate(zip(ranking.iterrows(), colours, strict=False)):
        factor = row["log_bayes_factor"]
        ranks.errorbar(factor, place, xerr=row["log_evidence_error"], fmt="o", color=colour)
        ranks.annotate(
            f"${factor:.1f}$", (factor, place), (0, 6), textcoords="offset points", ha="center"
        )
        ratio = density_draws(*fits[row["model"]], z).sum(axis=1) / best
        style.band(ratios, z, ratio, (16, 84), colour)
    ranks.set_yticks(range(len(ranking)), ranking["model"])
    ranks.set(ylim=(len(ranking) - 0.5, -0.6), xlabel=r"$\Delta \ln Z$ from the best model")
    ranks.margins(x=0.15)
    ratios.set(xscale="log", xlim=z[[0, -1]], xlabel=style.HEIGHT_LABEL)
    ratios.set_ylim(*np.clip(ratios.get_ylim(), 0, 3))
    ratios.set_ylabel("Total density over the best model's")
    return figure


def luminosity_functions(table: pd.DataFrame) -> Figure:
    """From `Posterior.luminosity_function`. Thin discs are drawn as their sum."""
    figure = style.Page((style.COLUMN * 1.3, 3.4), layout="constrained")
    axes, names = figure.subplots(), list(dict.fromkeys(table["component"]))[:-1]
    if THIN_DISCS in names:
        names = [THIN_DISCS, *(n for n in names[:-1] if n not in ("young", "thin", "outer"))]
    for name, (title, ink) in zip(
        [*names, "total"], [*style.components(names), ("Total", "k")], strict=True
    ):
        rows = table[table["component"] == name]
        if name == "total":
            axes.plot(rows["abs_g"], rows["median"], ":", color=ink, label=title)
        else:
            style.band(
                axes, rows["abs_g"].to_numpy(), rows[["p16", "p84"]].to_numpy().T, (0, 100), ink
            )
            axes.plot([], [], color=ink, label=title)
    top = table["p84"].max()
    axes.set(
        yscale="log", ylim=(1e-7 * top, 3 * top), xlim=(table["abs_g"].min(), table["abs_g"].max())
    )
    axes.set(xlabel=style.MAGNITUDE_LABEL, ylabel="Stars per pc$^3$ and per mag, at the Sun")
    axes.legend(title="68% intervals", loc="lower right")
    return figure
