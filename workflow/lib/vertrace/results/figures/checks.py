"""Figures of the data against the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, NullLocator

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.results.figures import style
from vertrace.results.goodness import PARALLAX_SOFTENING, Goodness

_AXES = {
    "G": "$G$",
    "parallax": "Parallax (mas)",
    "latitude": "$|b|$ (deg)",
    "longitude": "$l$ (deg)",
}
RESIDUAL = r"Residual ($\sigma$)"
RESIDUAL_COLOURS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}


def data_against_model(goodness: Goodness, model: Model) -> Figure:
    """Counts and residuals along each observed quantity."""
    figure = style.Page((style.PAGE, 6), layout="constrained")
    grid = figure.subplots(4, 2, height_ratios=[2.6, 1, 2.6, 1])
    scores = goodness.scores().set_index("check")
    for index, (name, label) in enumerate(_AXES.items()):
        top, bottom = grid[2 * (index // 2) : 2 * (index // 2) + 2, index % 2]
        check = goodness.checks[name]
        (edges,) = check.edges
        middle, seen = (edges[1:] + edges[:-1]) / 2, check.observed > 0
        entries = [*style.components(model.populations), ("Total", "k")]
        totals = [*check.expected, check.expected.sum(axis=0)]
        for counts, (title, colour) in zip(totals, entries, strict=True):
            top.stairs(counts, edges, baseline=None, color=colour, label=title, linewidth=0.9)
        counts = check.observed[seen]
        top.errorbar(
            middle[seen],
            counts,
            np.sqrt(counts),
            fmt=".",
            ms=3,
            lw=0.6,
            color=style.RED,
            label="Data",
        )
        top.set(ylabel="Stars per bin", xlim=edges[[0, -1]])
        if index < 2:
            top.set(yscale="log", ylim=(0.7, 2 * max(counts.max(), totals[-1].max())))
        else:
            top.set_ylim(bottom=0)
        top.set_title(score(scores.loc[name]), fontsize="small")
        top.tick_params(labelbottom=False)
        bottom.sharex(top)
        bottom.axhspan(-2, 2, color="0.9")
        bottom.axhline(0, color="k", linewidth=0.5)
        bottom.plot(middle, check.residual, ".", color=style.RED, markersize=3)
        reach = 1.15 * np.nanmax([3.5, *np.abs(check.residual)])
        bottom.set(xlabel=label, ylabel=RESIDUAL, ylim=(-reach, reach))
        if name == "parallax":
            softened_scale(bottom, "x", edges, PARALLAX_SOFTENING)
        elif name == "longitude" and edges[-1] > 360:  # The footprint lies across l = 0.
            bottom.xaxis.set_major_formatter(lambda l, _: f"{l % 360:g}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def residual_maps(goodness: Goodness) -> Figure:
    """Residuals in G and parallax together, and on the sky."""
    l, b = goodness.cells
    caps = {name: b * sign > 0 for name, sign in (("North", 1), ("South", -1)) if any(b * sign > 0)}
    both = len(caps) == 2
    figure = style.Page((style.PAGE, 6) if both else (1.4 * style.PAGE, 3.2), layout="constrained")
    panels = figure.subplot_mosaic(np.reshape(["joint", "spread", *caps], (1 + both, -1)).tolist())
    scores = goodness.scores().set_index("check")

    joint, axes = goodness.checks["G and parallax"], panels["joint"]
    axes.set_facecolor("0.85")
    mesh = axes.pcolormesh(*joint.edges, joint.residual.T, **RESIDUAL_COLOURS)
    axes.set(xlabel=_AXES["G"], ylabel=_AXES["parallax"], title=score(scores.loc["G and parallax"]))
    softened_scale(axes, "y", joint.edges[1], PARALLAX_SOFTENING)
    axes.text(0.04, 0.05, "Grey: too few stars", transform=axes.transAxes, fontsize="small")

    on_sky, axes = goodness.checks["sky"].residual, panels["spread"]
    for values, title, colour in (
        (joint.residual, "$G$ and parallax bins", style.RED),
        (on_sky, "Sky cells", style.BLUE),
    ):
        clipped = np.clip(values[np.isfinite(values)], -5.9, 5.9)
        counts, edges = np.histogram(clipped, np.linspace(-6, 6, 25))
        axes.stairs(2 * counts / max(len(clipped), 1), edges, color=colour, label=title)
    x = np.linspace(-6, 6, 200)
    axes.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k:", label="Noise alone")
    axes.set(xlabel=RESIDUAL, ylabel=r"Share of bins per $\sigma$", xlim=(-6, 6))
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    axes.legend(loc="upper left", fontsize="small")

    reach = 1.15 * (90 - np.abs(b).min())
    for name, chosen in caps.items():
        radius, angle = 90 - np.abs(b[chosen]), np.radians(l[chosen])
        size = np.clip(6000 / chosen.sum(), 20, 70)
        panels[name].scatter(
            radius * np.cos(angle),
            radius * np.sin(angle),
            size,
            on_sky[chosen],
            edgecolors="0.4",
            linewidths=0.4,
            **RESIDUAL_COLOURS,
        )
        panels[name].set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
        panels[name].set(
            xlabel=r"$(90^\circ - |b|) \cos l$",
            ylabel=r"$(90^\circ - |b|) \sin l$",
            title=f"{name}. All cells: {score(scores.loc['sky'])}",
        )
    figure.colorbar(
        mesh, ax=list(panels.values()), label=RESIDUAL, shrink=0.6 if both else 1, extend="both"
    )
    return figure


def score(row: pd.Series) -> str:
    """A check's χ² and p-value, as a title."""
    p = "$p < 0.001$" if row["p_value"] < 0.001 else f"$p = {row['p_value']:.2g}$"
    return rf"$\chi^2 / \nu = {row['chi_squared']:.0f} / {row['degrees_of_freedom']:.0f}$, {p}"


def data_model_and_residuals(
    figure: SubFigure, edges: Sequence[Array], values: Array, labels: Sequence[str], title: str
) -> Any:
    """Three panels, which it returns. `values` has those three, each by (y, x).

    The `labels` are those of x, of y and of the first two's scale. The `title` is the third's.
    """
    panels, top = figure.subplots(1, 3, sharex=True, sharey=True), max(values[0].max(), 10)
    scale: dict[str, Any] = {"norm": LogNorm(max(top / 1e4, 0.5), top)}
    scale["cmap"] = colormaps["magma_r"].with_extremes(under="white")
    for axes, counts, name in zip(panels, values, ("Data", "Model"), strict=False):
        mesh = axes.pcolormesh(*edges, counts, **scale)
        axes.set(title=name, xlabel=labels[0])
    figure.colorbar(mesh, ax=panels[:2], label=labels[2], pad=0.02, extend="min")
    panels[0].set_ylabel(labels[1])
    mesh = panels[2].pcolormesh(*edges, values[2], **RESIDUAL_COLOURS)
    panels[2].set(facecolor="0.85", xlabel=labels[0])
    panels[2].set_title(title, fontsize="small")
    figure.colorbar(mesh, ax=panels[2], label=RESIDUAL, extend="both")
    return panels


def softened_scale(axes: Axes, which: str, edges: Array, softening: float) -> None:
    """Make the axis "x" or "y" even within the `softening` of zero, and logarithmic beyond."""
    getattr(axes, f"set_{which}scale")("asinh", linear_width=softening)
    getattr(axes, f"set_{which}lim")(edges[0], edges[-1])
    axis, ticks = getattr(axes, f"{which}axis"), np.outer([-1, 1], [0, 1, 3, 10, 30, 100, 300])
    shown = (ticks >= edges[0]) & (ticks <= edges[-1]) & ((abs(ticks) > softening) | (ticks == 0))
    axis.set_ticks(np.unique(ticks[shown]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"${value:g}$"))
    axis.set_minor_locator(NullLocator())
