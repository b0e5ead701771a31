"""The figures of the calibration, the systematics and the halo's bias."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from vertrace._util.arrays import Array
from vertrace.results import labels
from vertrace.results.figures import style
from vertrace.results.figures.density import density_draws
from vertrace.results.posterior import Posterior
from vertrace.studies.halo_bias import Key
from vertrace.studies.systematics import EFFECTS

_FUNCTIONS = {"paper": "Paper's", "flexible": "Flexible"}
_KINDS = {"sf": ("Exact distances", style.BLUE), "sf_parallax": ("Parallax errors", style.RED)}


def ranks_and_pulls(fits: pd.DataFrame) -> Figure:
    """Two histograms for each parameter."""
    names = fits["parameter"].unique()
    n_rows = -(-len(names) // 3)
    figure = Figure((style.PAGE, 1.25 * n_rows + 0.7), layout="constrained")
    grid = figure.subplots(n_rows, 6, squeeze=False).reshape(-1, 2)
    x = np.linspace(-4, 4, 100)
    for (ranks, pulls), name in zip(grid, names, strict=False):
        rows = fits[fits["parameter"] == name]
        count = len(rows)
        ranks.axhspan(*binom.interval(0.95, count, 0.1), color="0.87", label="95% range by chance")
        ranks.stairs(*np.histogram(rows["rank"], 10, (0, 1)), color=style.BLUE, label="Mocks")
        ranks.set(xlim=(0, 1), ylim=(0, max(0.22 * count, ranks.get_ylim()[1])), xticks=[0, 0.5, 1])
        ranks.set_title(f"${labels.symbol(name)}$", loc="left")
        pulls.stairs(*np.histogram(rows["pull"].clip(-4, 4), 16, (-4, 4)), color=style.BLUE)
        unit = 0.5 * count * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        pulls.plot(x, unit, "k:", label="Unit Gaussian")
        pulls.set(xlim=(-4, 4), xticks=[-2, 0, 2], yticks=[])
        pulls.set_title(
            rf"${rows['pull'].mean():+.2f} \pm {rows['pull'].std():.2f}$", fontsize="small"
        )
    for ranks, pulls in grid[max(len(names) - 3, 0) : len(names)]:
        ranks.set_xlabel("Rank of input")
        pulls.set_xlabel("Pull")
    for axes in grid[len(names) :].ravel():
        axes.axis("off")
    figure.supylabel("Mocks", fontsize="medium")
    keys = [handle for axes in grid[0] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=keys, loc="outside upper center", ncols=3)
    return figure


def biases(data: pd.DataFrame) -> Figure:
    """A panel for each broken assumption."""
    figure = Figure((style.PAGE, 3.3), layout="constrained")
    panels = figure.subplots(1, len(EFFECTS), sharex=True, sharey=True)
    for axes, (effect, title) in zip(panels, EFFECTS.items(), strict=True):
        rows = data[data["effect"] == effect]
        bias, error = (rows[key] / rows["statistical_error"] for key in ("bias", "bias_error"))
        axes.axvspan(-1, 1, color="0.9")
        axes.axvline(0, color="k", linewidth=0.5)
        axes.errorbar(bias, range(len(rows)), xerr=error, fmt="o", ms=2.5, lw=0.8, color=style.RED)
        axes.set_title(title, fontsize="small")
        axes.tick_params(axis="x", labelsize="x-small")
    reach = max(30, 2 * (data["bias"] / data["statistical_error"]).abs().max())
    axes.set_xscale("symlog", linthresh=1, linscale=0.8)
    axes.set_xticks([-10, -1, 0, 1, 10], ["$-10$", "$-1$", "0", "1", "10"])
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(range(len(rows)), [f"${labels.symbol(n)}$" for n in rows["parameter"]])
    label = "Bias over one mock's statistical error (linear in the grey, and logarithmic beyond)"
    figure.supxlabel(label, fontsize="medium")
    return figure


def halo_parameters(data: pd.DataFrame) -> Figure:
    """A panel for each parameter."""
    names = data["parameter"].unique()
    n_rows = -(-len(names) // 3)
    figure = Figure((style.PAGE, 1.5 * n_rows + 0.9), layout="constrained")
    panels = figure.subplots(n_rows, 3, sharey=True, squeeze=False).T.ravel()
    for axes, name in zip(panels, names, strict=False):
        for (kind, (label, colour)), nudge in zip(_KINDS.items(), (-0.12, 0.12), strict=True):
            rows = data[(data["parameter"] == name) & (data["fit"] == kind)]
            errors = [rows["median"] - rows["p16"], rows["p84"] - rows["median"]]
            place = np.arange(len(rows)) + nudge
            axes.errorbar(
                rows["median"], place, xerr=errors, fmt="o", ms=3, color=colour, label=label
            )
        axes.set_xlabel(f"${labels.symbol(name)}$" + " (kpc)" * name.endswith(".h"))
    ticks = rows["luminosity"].map(_FUNCTIONS) + ", " + rows["cap"]
    panels[0].set(yticks=range(len(rows)), yticklabels=ticks, ylim=(len(rows) - 0.5, -0.5))
    for axes in panels[len(names) :]:
        axes.axis("off")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def recovered_density(
    fits: Mapping[Key, Posterior], truth: Callable[[str, Array], Array] | None
) -> Figure:
    """Over the true density if it is known, and otherwise over the fit to exact distances."""
    figure = Figure((style.PAGE, 4.8), layout="constrained")
    grid, z = figure.subplots(2, 2, sharex=True, sharey=True), np.geomspace(0.03, 40, 80)
    for axes, (function, cap) in zip(
        grid.T.ravel(), dict.fromkeys(k[:2] for k in fits), strict=True
    ):
        own = {kind: fits[function, cap, kind] for kind in _KINDS}
        draws = {
            kind: density_draws(fit.setup, fit.subsample(400), z).sum(axis=1)
            for kind, fit in own.items()
        }
        reference = truth(cap, z) if truth else np.median(draws["sf"], axis=0)
        for kind, (label, colour) in _KINDS.items():
            style.band(axes, z, draws[kind] / reference, (16, 84), colour)
            axes.plot([], [], color=colour, label=label)
        axes.axhline(1, color="k", linestyle=":")
        axes.set_title(f"{_FUNCTIONS[function]} luminosity function, {cap}")
    axes.set(xscale="log", yscale="log", xlim=z[[0, -1]])
    low, high = np.clip(axes.get_ylim(), [0.05, 1.5], [0.5, 20])
    ticks = [0.1, 0.2, 0.5, 1, 1.5, 2, 5, 10]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set_ylim(low, high)
    grid[0, 0].legend(title="68% intervals", loc="lower left")
    figure.supxlabel(style.HEIGHT_LABEL, fontsize="medium")
    over = "the true one" if truth else "that from exact distances"
    figure.supylabel(f"Fitted total density over {over}", fontsize="medium")
    return figure
