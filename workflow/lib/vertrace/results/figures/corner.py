"""Corner plots, with contours that hold 68% and 95%."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import corner
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.priors import Dirichlet
from vertrace.results import labels
from vertrace.results.figures import style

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
    figure, corner_at = style.Page((side, side)), margin / side
    grid = figure.add_gridspec(
        cells, cells, left=corner_at, bottom=corner_at, right=0.99, top=1 - 0.36 / side
    )
    grid.update(wspace=0.06, hspace=0.06)
    label_at = -0.46 * cells / (side - margin)
    spans = [np.percentile(layer.samples, [0.1, 99.9], axis=0) for layer in layers]
    spans = [span + np.outer([-0.12, 0.12], np.ptp(span, axis=0) + 1e-12) for span in spans]
    ends = np.vstack(spans if truth is None else [*spans, truth])
    limits = np.column_stack([ends.min(axis=0), ends.max(axis=0)])

    for (column, x), (row, y) in [
        *((pair, pair) for pair in enumerate(shown)),
        *combinations(enumerate(shown), 2),
    ]:
        axes = figure.add_subplot(grid[row, column])
        for layer, span in zip(layers, spans, strict=True):
            if x == y:
                counts, edges = np.histogram(layer.samples[:, x], 40, tuple(span[:, x]))
                curve = gaussian_filter1d(counts.astype(float), 1.0)
                middle = (edges[1:] + edges[:-1]) / 2
                axes.plot(middle, curve / curve.max(), layer.line, color=layer.colour, lw=0.9)
                continue
            corner.hist2d(
                layer.samples[:, x],
                layer.samples[:, y],
                ax=axes,
                bins=36,
                range=span[:, [x, y]].T,
                smooth=1.1,
                levels=(0.68, 0.95),
                plot_datapoints=False,
                plot_density=False,
                no_fill_contours=True,
                color=layer.colour,
                contour_kwargs={"linestyles": layer.line, "linewidths": [0.5, 0.9]},
                quiet=True,
            )
        axes.set(xlim=limits[x], ylim=(0, 1.1) if x == y else limits[y])
        if truth is not None:
            axes.axvline(truth[x], color="k", linewidth=0.4, zorder=1)
            if x != y:
                axes.axhline(truth[y], color="k", linewidth=0.4, zorder=1)
                axes.plot(truth[x], truth[y], "k.", markersize=1.5)
        # Ticks are most of the drawing time, so only the outer panels have them.
        axes.tick_params(labelsize="small", labelrotation=45, length=2, top=False, right=False)
        for axis, index, outer in (
            (axes.xaxis, x, row == len(shown) - 1),
            (axes.yaxis, y, column == 0 and row > 0),
        ):
            if outer:
                axis.set_ticks(_inner_ticks(*limits[index]))
                axis.set_label_text(f"${symbols[index]}$")
                axis.set_label_coords(*((0.5, label_at) if axis is axes.xaxis else (label_at, 0.5)))
            else:
                axis.set_visible(False)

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


def _inner_ticks(low: float, high: float) -> Array:
    """Clear of the ends, where they would meet the next panel's."""
    low, high = low + 0.1 * (high - low), high - 0.1 * (high - low)
    ticks = np.array(MaxNLocator(3).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]
