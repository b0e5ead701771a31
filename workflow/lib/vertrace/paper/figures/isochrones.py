"""Figures 1 to 3: from isochrones to luminosity functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vertrace.model.isochrones import BREAK_MASS, LOWEST_MASS, kroupa_cumulative
from vertrace.model.luminosity import FAINT_LIMIT, FourPiece
from vertrace.paper.populations import Population
from vertrace.results.figures import style

_RANGE = (14.5, -4)
_BINS = np.arange(-3.9, 14.6, 0.25)
_LIMIT: dict[str, Any] = {"color": style.GREY, "linestyle": "--", "linewidth": 0.8}


def hr_diagram(populations: Mapping[str, Population]) -> Figure:
    """Figure 1."""
    figure = Figure((style.COLUMN, 3.6), layout="constrained")
    axes = figure.subplots()
    for population, (name, colour) in zip(
        populations.values(), style.components(populations), strict=True
    ):
        track = population.isochrone
        label = f"{name}: {track.age:.1f} Gyr, [M/H] = ${track.metallicity:g}$"
        # No star lies along the jump from the tip of the giant branch to the clump.
        jumps = 1 + np.flatnonzero(np.diff(track.magnitude) > 1)
        x, y = (np.insert(values, jumps, np.nan) for values in (track.colour, track.magnitude))
        axes.plot(x, y, color=colour, label=label)
    axes.axhline(FAINT_LIMIT, label=f"$M_G = {FAINT_LIMIT:g}$", **_LIMIT)
    axes.set(xlabel=r"$G_\mathrm{BP} - G_\mathrm{RP}$", ylabel=style.MAGNITUDE_LABEL)
    axes.set(ylim=_RANGE, xlim=(0.3, 4.2))
    axes.legend(loc="center right", bbox_to_anchor=(1, 0.58), fontsize="small")
    return figure


def mass_to_magnitude(populations: Mapping[str, Population]) -> Figure:
    """Figure 2."""
    figure = Figure((style.COLUMN, 3.9), layout="constrained")
    panels = figure.subplot_mosaic("i.\nmh", width_ratios=[2.4, 1], height_ratios=[1, 2.8])
    imf, main, side = panels["i"], panels["m"], panels["h"]
    imf.sharex(main)
    side.sharey(main)
    masses = np.geomspace(LOWEST_MASS, 1.4, 41)
    imf.stairs(
        np.diff(kroupa_cumulative(masses)) / np.diff(masses), masses, fill=True, color="0.75"
    )
    for population, (name, colour) in zip(
        populations.values(), style.components(populations), strict=True
    ):
        track, stars = population.isochrone, population.isochrone.population()
        main.plot(track.initial_mass, track.magnitude, color=colour, label=name)
        density, _ = np.histogram(stars["magnitude"], _BINS, weights=stars["share"], density=True)
        side.stairs(density, _BINS, orientation="horizontal", color=colour)
    for axes in (imf, main):
        axes.axvline(BREAK_MASS, color=style.GREY, linestyle=":", linewidth=0.9)
    for axes in (main, side):
        axes.axhline(FAINT_LIMIT, **_LIMIT)
    imf.set(yscale="log", ylabel=r"Fraction per $\mathrm{M}_\odot$")
    imf.tick_params(labelbottom=False)
    main.set(xscale="log", xlim=(0.08, 1.4), ylim=_RANGE, ylabel=style.MAGNITUDE_LABEL)
    main.set_xlabel(r"$\mathcal{M}_\mathrm{ini}$ ($\mathrm{M}_\odot$)")
    main.set_xticks([0.1, 0.2, 0.5, 1], ["0.1", "0.2", "0.5", "1"])
    main.legend(loc="upper left")
    side.set(xscale="log", xlim=(1e-5, 0.6), xticks=[1e-4, 1e-2], xlabel="Per mag")
    side.tick_params(labelleft=False)
    return figure


def luminosity_fits(populations: Mapping[str, Population], derived: Mapping[str, float]) -> Figure:
    """Figure 3."""
    figure = Figure((style.COLUMN, 4.4), layout="constrained")
    panels = figure.subplots(len(populations), sharex=True, sharey=True)
    bins, function = np.append(_BINS[_BINS < FAINT_LIMIT - 0.2], FAINT_LIMIT), FourPiece()
    for axes, (key, population), (name, colour) in zip(
        panels, populations.items(), style.components(populations), strict=True
    ):
        stars = population.stars
        density, _ = np.histogram(stars["magnitude"], bins, weights=stars["share"], density=True)
        axes.stairs(density, bins, fill=True, color=colour, alpha=0.45, label=name)
        values = {
            p: np.array([[derived.get(f"{key}.{p}", derived.get(p))]]) for p in function.parameters
        }
        intercept, slope = (part[0, :, None] for part in function.pieces(**values))
        edges = np.maximum(function.edges, bins[0])
        ends = np.column_stack([edges[:-1], edges[1:]])
        curve = np.exp(intercept + slope * ends)
        axes.plot(ends.ravel(), curve.ravel(), "k--", linewidth=0.9, label="Four-piece fit")
        axes.legend(loc="upper left")
    axes.set(yscale="log", ylim=(1e-5, 0.6), xlim=bins[[0, -1]], xlabel=style.MAGNITUDE_LABEL)
    figure.supylabel("Fraction of stars per magnitude", fontsize="medium")
    return figure
