"""Figures 5 and 7: samples and fits against height, absolute magnitude and G."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from vertrace._util.arrays import Array
from vertrace.model.luminosity import FAINT_LIMIT, TURN_OFF
from vertrace.paper.counts import counts_by_g
from vertrace.results.figures import style
from vertrace.results.posterior import Posterior
from vertrace.stars import Stars

_Z_BINS = np.geomspace(0.02, 300, 50)
_M_BINS = TURN_OFF + (FAINT_LIMIT - TURN_OFF) / 25 * np.arange(-20, 34)
_X_LABELS = (style.HEIGHT_LABEL, style.MAGNITUDE_LABEL, "$G$")
_Y_LABELS = ("Stars per dex", "Stars per mag", "Stars per mag")


def mock_distributions(fits: Mapping[str, Posterior], inputs: Array, draws: int) -> Figure:
    """A row for each of the mock's fits."""
    figure = Figure((style.PAGE, 6.4), layout="constrained")
    grid = figure.subplots(3, 3, sharex="col", sharey="col")
    for row, (name, fit) in zip(grid, fits.items(), strict=True):
        g_bins = np.arange(5, 32.1, 0.25)
        selected = name != "full"
        _histograms(
            row, fit.setup.likelihood().stars, g_bins, style.RED if selected else style.BLUE
        )
        truths = _curves(fit, inputs, g_bins, selected)
        posterior = _curves(fit, fit.subsample(draws), g_bins, selected)
        for axes, (x, counts), (_, truth) in zip(row, posterior, truths, strict=True):
            _bands(axes, fit, x, counts, (16, 84))
            axes.plot(x, _with_total(truth)[0].T, ":", color="k", linewidth=0.8)
            axes.set_ylim(2, 6 * _with_total(truth).max() if not selected else None)
        row[0].text(0.05, 0.93, style.FIT_NAMES[name], transform=row[0].transAxes, va="top")
        if selected:
            row[2].text(0.05, 0.93, "Model × selection", transform=row[2].transAxes, va="top")
    for row in grid:
        for axes, label in zip(row, _Y_LABELS, strict=True):
            axes.set_ylabel(label)
    for axes, label in zip(grid[-1], _X_LABELS, strict=True):
        axes.set_xlabel(label)
    extra = [
        Line2D([], [], color="k", linestyle=":", label="Input"),
        Patch(color=style.BLUE, alpha=0.3, linewidth=0, label="Full sample"),
        Patch(color=style.RED, alpha=0.3, linewidth=0, label="Selected sample"),
    ]
    figure.legend(
        handles=_keys(fit) + extra, loc="outside upper center", ncols=7, columnspacing=1.2
    )
    return figure


def gums_distributions(fit: Posterior, exact: Stars, draws: int) -> Figure:
    """The fit is to noisy parallaxes. The histograms are of the same stars' true distances."""
    figure = Figure((style.PAGE, 3.9), layout="constrained")
    panels = figure.subplot_mosaic("kkr\nzmg", height_ratios=[1, 2])
    row, top = [panels[key] for key in "zmg"], panels["r"]
    selection, theta = fit.setup.likelihood().selection, fit.subsample(draws)
    assert selection is not None
    g_bins = np.linspace(max(selection.g_edges[0], 8.5), selection.g_edges[-1], 25)
    _histograms(row, exact, g_bins, style.RED)
    curves = _curves(fit, theta, g_bins, selected=False)
    for axes, (x, counts), x_label, y_label in zip(row, curves, _X_LABELS, _Y_LABELS, strict=True):
        _bands(axes, fit, x, counts * selection.fraction, (1, 99))
        ceiling = 3 * selection.fraction * counts.sum(axis=1).max()
        axes.set(xlabel=x_label, ylabel=y_label, ylim=(1, ceiling))

    expected = np.median(
        counts_by_g(fit.setup.likelihood(), theta, g_bins, selected=True).sum(axis=1), axis=0
    )
    row[2].plot(curves[2][0], expected / np.diff(g_bins), "k:", linewidth=1.3)
    observed = np.histogram(exact.g, g_bins)[0]
    residual, noise = observed / expected - 1, np.sqrt(np.maximum(observed, 1)) / expected
    shade: dict[str, Any] = {"fill": True, "color": style.RED, "alpha": 0.3, "linewidth": 0}
    top.stairs(residual + noise, g_bins, baseline=residual - noise, **shade)
    top.stairs(residual, g_bins, baseline=None, color=style.RED)
    top.axhline(0, color="k", linewidth=0.6)
    top.sharex(row[2])
    top.set(ylim=(-0.6, 0.6), ylabel="Data / model $-$ 1")
    top.tick_params(labelbottom=False)
    extra = [
        Line2D([], [], color="k", linestyle=":", label="Total × selection"),
        Patch(color=style.RED, alpha=0.3, linewidth=0, label="North sample (true distances)"),
    ]
    panels["k"].axis("off")
    title = "Fit with parallax errors, 1st to 99th percentile"
    panels["k"].legend(handles=_keys(fit) + extra, loc="center", ncols=2, title=title)
    return figure


def _histograms(row: Any, stars: Stars, g_bins: Array, colour: str) -> None:
    """A parallax that is not positive gives no z or M_G, and such stars are counted in a note."""
    positive = stars.measured_parallax > 0
    parallax = stars.measured_parallax[positive]
    columns = (
        (stars.sin_b[positive] / parallax, _Z_BINS, np.diff(np.log10(_Z_BINS))),
        (stars.g[positive] - 10 + 5 * np.log10(parallax), _M_BINS, np.diff(_M_BINS)),
        (stars.g, g_bins, np.diff(g_bins)),
    )
    for axes, (values, bins, widths) in zip(row, columns, strict=True):
        density = np.histogram(values, bins)[0] / widths
        axes.stairs(density, bins, fill=True, color=colour, alpha=0.3, linewidth=0)
        axes.set(yscale="log", xlim=bins[[0, -1]])
    row[0].set_xscale("log")
    if not positive.all():
        note = f"{np.mean(~positive):.0%} have $\\varpi < 0$\nand are not shown"
        row[1].text(0.05, 0.93, note, transform=row[1].transAxes, va="top", fontsize="small")


def _curves(
    fit: Posterior, theta: Array, g_bins: Array, selected: bool
) -> list[tuple[Array, Array]]:
    """For each panel: x, and the density by (row of theta, component, x)."""
    galaxy = fit.setup.model.at(theta)
    z = np.geomspace(_Z_BINS[0], _Z_BINS[-1], 200)
    kinks = galaxy.edges[1:-1]
    magnitude = np.sort([_M_BINS[0], *(kinks - 1e-6), *(kinks + 1e-6), FAINT_LIMIT])
    magnitude = np.union1d(magnitude, np.linspace(_M_BINS[0], FAINT_LIMIT, 80))
    by_g = counts_by_g(fit.setup.likelihood(), theta, g_bins, selected) / np.diff(g_bins)
    return [
        (z, np.log(10) * np.exp(galaxy.log_counts(np.log(z)))),
        (magnitude, galaxy.weights[..., None] * np.exp(galaxy.log_luminosity(magnitude))),
        ((g_bins[1:] + g_bins[:-1]) / 2, by_g),
    ]


def _with_total(counts: Array) -> Array:
    return np.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)


def _entries(fit: Posterior) -> list[tuple[str, str]]:
    return [*style.components(fit.setup.model.components), ("Total", "k")]


def _bands(
    axes: Axes, fit: Posterior, x: Array, counts: Array, percentiles: tuple[int, int]
) -> None:
    for draws, (_, colour) in zip(_with_total(counts).swapaxes(0, 1), _entries(fit), strict=True):
        style.band(axes, x, np.maximum(draws, 1e-6), percentiles, colour)


def _keys(fit: Posterior) -> list[Any]:
    return [Patch(facecolor=(c, 0.4), edgecolor=c, label=name) for name, c in _entries(fit)]
