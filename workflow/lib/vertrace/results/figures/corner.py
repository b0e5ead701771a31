"""Corner plots, with contours that hold 68% and 95%."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.priors import Dirichlet
from vertrace.results import labels
from vertrace.results.figures import style

# A panel's share of its place in the grid.
_PANEL = 0.945
_MOST_PARAMETERS = 14
_MOST_STRUCTURAL = 19


@dataclass(frozen=True)
class Layer:
    """One posterior in a plot."""

    samples: Array
    label: str
    colour: str
    line: Any = "-"


def natural_corner(model: Model, samples: Array) -> Figure:
    """One posterior, in the parameters' own units."""
    samples, symbols = samples.copy(), []
    for i, (name, prior) in enumerate(model.priors.items()):
        weight = isinstance(prior, Dirichlet) or (
            name.endswith(".density") and "quasars" not in name
        )
        samples[:, i] = np.log10(samples[:, i]) if weight else samples[:, i]
        symbols.append(r"\log_{10} " * weight + labels.symbol(name))
    return corner_plot([Layer(samples, "Posterior", style.BLUE)], model, symbols)


def corner_plot(
    layers: Sequence[Layer], model: Model, symbols: Sequence[str], truth: Array | None = None
) -> Figure:
    """Posteriors on top of each other, with lines at the `truth`."""
    shown = [i for i, name in enumerate(model.names) if "bend_" not in name]
    if len(shown) > _MOST_PARAMETERS:
        shown = (model.structural if len(model.structural) > 1 else shown)[:_MOST_STRUCTURAL]
    # Lengths are in inches, so that the labels fit however many panels there are.
    cells, margin = max(len(shown), 2), 0.73
    side = max(min(1.3 * style.PAGE, 4 + 0.7 * cells), 0.65 * cells)
    figure, size = style.Page((side, side)), (side - margin - 0.36) / side
    # All panels lie in one Axes, whose unit is their spacing. One for each is far slower.
    axes = figure.add_axes((margin / side, margin / side, size, size), frameon=False)
    axes.set(xlim=(0, cells), ylim=(0, cells))
    tail = 0.1 if len(layers[0].samples) > 5000 else 0.5
    spans = [np.percentile(layer.samples, [tail, 100 - tail], axis=0) for layer in layers]
    spans = [span + np.outer([-0.12, 0.12], np.ptp(span, axis=0) + 1e-12) for span in spans]
    ends = np.vstack(spans if truth is None else [*spans, truth])
    limits = np.column_stack([ends.min(axis=0), ends.max(axis=0)])

    def across(column: int, values: Array) -> Array:
        low, high = limits[shown[column]]
        return column + _PANEL * (values - low) / (high - low)

    def up(row: int, values: Array) -> Array:
        return across(row, values) + cells - 1 - 2 * row

    def add(lines: list[Any], colour: str, width: float, line: Any = "-") -> None:
        axes.add_collection(LineCollection(lines, colors=colour, lw=width, ls=line, clip_on=False))

    pairs = list(combinations(range(len(shown)), 2))
    panels = [(i, i) for i in range(len(shown))] + pairs
    square = _PANEL * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    add([np.add(square, (column, cells - 1 - row)) for column, row in panels], "k", 0.6)
    if truth is not None:
        x = [across(i, truth[index]) for i, index in enumerate(shown)]
        y = [up(i, truth[index]) for i, index in enumerate(shown)]
        add([[(x[c], cells - 1 - r), (x[c], cells - 1 - r + _PANEL)] for c, r in panels], "k", 0.4)
        add([[(c, y[r]), (c + _PANEL, y[r])] for c, r in pairs], "k", 0.4)
        axes.plot([x[c] for c, _ in pairs], [y[r] for _, r in pairs], "k.", markersize=1.5)
    for layer, span in zip(layers, spans, strict=True):
        samples, span = layer.samples[:, shown], span[:, shown]
        inner, outer = list[Any](), list[Any]()
        for i in range(len(shown)):
            (middle,), curve = _smoothed(samples[:, [i]], span[:, [i]], 40)
            height = cells - 1 - i + _PANEL / 1.1 * curve / curve.max()
            inner.append(np.column_stack([across(i, middle), height]))
        for column, row in pairs:
            (x_bins, y_bins), density = _smoothed(
                samples[:, [column, row]], span[:, [column, row]], 36
            )
            contours: Any = contour_generator(across(column, x_bins), up(row, y_bins), density.T)
            ranked = np.sort(density, axis=None)[::-1]
            for lines, share in ((inner, 0.68), (outer, 0.95)):
                lines += contours.lines(np.interp(share, np.cumsum(ranked) / ranked.sum(), ranked))
        add(inner, layer.colour, 0.9, layer.line)
        add(outer, layer.colour, 0.5, layer.line)
    ticks = [_inner_ticks(*limits[index]) for index in shown]
    _label(
        axes, [symbols[index] for index in shown], ticks, across, up, 0.46 * cells / (size * side)
    )

    keys = [Line2D([], [], color=l.colour, linestyle=l.line, label=l.label) for l in layers]
    if truth is not None:
        keys.append(Line2D([], [], color="k", linewidth=0.6, marker=".", label="Input"))
    hidden = len(model.names) - len(shown)
    title = "Contours hold 68% and 95%" + (f"\n{hidden} parameters are not shown" if hidden else "")
    figure.legend(
        handles=keys,
        title=title,
        bbox_to_anchor=(0.97, 0.93),
        fontsize="x-large",
        title_fontsize="large",
    )
    return figure


def _smoothed(samples: Array, span: Array, bins: int) -> tuple[list[Array], Array]:
    """The middles of the bins along each axis, and the smoothed counts."""
    counts, edges = np.histogramdd(samples, bins, span.T.tolist())
    return [(own[1:] + own[:-1]) / 2 for own in edges], gaussian_filter(counts, 1.1)


def _label(
    axes: Axes, symbols: list[str], ticks: list[Array], across: Any, up: Any, margin: float
) -> None:
    """Ticks and names along the bottom, and up the side of all but the first row."""
    bottom = axes.get_ylim()[1] - len(symbols)
    for axis, place, first in ((axes.xaxis, across, 0), (axes.yaxis, up, 1)):
        own = list(enumerate(ticks))[first:]
        texts = [
            f"{value:g}".replace("-", "−") for _, values in own for value in values.round(12) + 0
        ]
        axis.set_ticks([at for i, values in own for at in place(i, values)], texts)
    axes.spines["bottom"].set_position(("data", bottom))
    axes.minorticks_off()
    axes.tick_params(labelsize="small", labelrotation=45, length=2, top=False, right=False)
    for i, symbol in enumerate(symbols):
        axes.text(i + _PANEL / 2, bottom - margin, f"${symbol}$", ha="center", va="top")
        if i:
            height = bottom + len(symbols) - 1 - i + _PANEL / 2
            axes.text(-margin, height, f"${symbol}$", ha="right", va="center", rotation=90)


def _inner_ticks(low: float, high: float) -> Array:
    """Clear of the ends, where they would meet the next panel's."""
    low, high = low + 0.1 * (high - low), high - 0.1 * (high - low)
    ticks = np.array(MaxNLocator(3).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]
