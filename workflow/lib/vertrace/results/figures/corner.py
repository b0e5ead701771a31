"""Corner plots, drawn by `corner` (Foreman-Mackey 2016), with contours that hold 68% and 95%."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.priors import Dirichlet
from vertrace.results import labels
from vertrace.results.figures import style

with warnings.catch_warnings(action="ignore"):  # It imports ArviZ if it can, which may warn.
    import corner

_FEW_TICKS: Any = {
    "xtick.top": False,
    "ytick.right": False,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
}
_MOST_PARAMETERS = 14
_MOST_STRUCTURAL = 11


@dataclass(frozen=True)
class Layer:
    """One posterior in a plot."""

    samples: Array
    label: str
    colour: str
    line: Any = "-"


def shown_parameters(model: Model, samples: Array) -> list[int]:
    """All but the bends. Of a large model, the structural ones that the data narrow most."""
    shown = [i for i, name in enumerate(model.names) if "bend_" not in name]
    if len(shown) <= _MOST_PARAMETERS:
        return shown
    narrowing = model.prior.to_fitted(samples).std(axis=0) / model.prior.widths
    shown = model.structural if len(model.structural) > 1 else shown
    return sorted(sorted(shown, key=lambda i: narrowing[i])[:_MOST_STRUCTURAL])


def natural_corner(model: Model, samples: Array, first_look: bool = False) -> Figure:
    """One posterior, in the parameters' own units."""
    shown, samples, symbols = shown_parameters(model, samples), samples.copy(), []
    for i, (name, prior) in enumerate(model.priors.items()):
        weight = isinstance(prior, Dirichlet) or (
            name.endswith(".density") and "quasars" not in name
        )
        samples[:, i] = np.log10(samples[:, i]) if weight else samples[:, i]
        symbols.append(r"\log_{10} " * weight + labels.symbol(name))
    label = "First look" if first_look else "Posterior"
    return corner_plot([Layer(samples, label, style.BLUE)], shown, symbols)


def corner_plot(
    layers: Sequence[Layer], shown: list[int], symbols: Sequence[str], truth: Array | None = None
) -> Figure:
    """Posteriors on top of each other, with lines at the `truth`."""
    tail = 0.1 if len(layers[0].samples) > 5000 else 0.5
    spans = [np.percentile(layer.samples[:, shown], [tail, 100 - tail], axis=0) for layer in layers]
    spans = [span + np.outer([-0.12, 0.12], np.ptp(span, axis=0) + 1e-12) for span in spans]
    ends = np.vstack(spans if truth is None else [*spans, truth[shown]])
    side = max(min(1.3 * style.PAGE, 4 + 0.7 * len(shown)), 0.65 * len(shown))
    figure = style.Page((side, side))
    with matplotlib.rc_context(_FEW_TICKS):
        for layer, span in zip(layers, spans, strict=True):
            _draw_layer(figure, layer, shown, span)
    _finish_panels(
        figure,
        [symbols[i] for i in shown],
        ends.min(axis=0),
        ends.max(axis=0),
        None if truth is None else truth[shown],
    )

    keys = [Line2D([], [], color=l.colour, linestyle=l.line, label=l.label) for l in layers]
    if truth is not None:
        keys.append(Line2D([], [], color="k", linewidth=0.6, marker=".", label="Input"))
    hidden = len(symbols) - len(shown)
    title = "Contours hold 68% and 95%" + (f"\n{hidden} parameters are not shown" if hidden else "")
    figure.legend(
        handles=keys,
        title=title,
        bbox_to_anchor=(0.97, 0.93),
        fontsize="x-large",
        title_fontsize="large",
    )
    return figure


def _draw_layer(figure: Figure, layer: Layer, shown: list[int], span: Array) -> None:
    """Each has its own range of bins, so that a tight posterior is resolved beside a wide one."""
    samples = layer.samples[:, shown]
    corner.corner(
        samples,
        fig=figure,
        range=span.T.tolist(),
        bins=30,
        smooth=1.0,
        smooth1d=1.0,
        levels=(0.68, 0.95),
        color=layer.colour,
        plot_datapoints=False,
        plot_density=False,
        no_fill_contours=True,
        max_n_ticks=0,
        quiet=True,
        contour_kwargs={"linewidths": (0.5, 0.9), "linestyles": layer.line},
        hist_kwargs={"linewidth": 0.9, "linestyle": layer.line},
    )
    # The layers share the histograms' panels, so each is scaled to a peak of 1.
    for axes in figure.axes[:: len(shown) + 1]:
        curve = axes.lines[-1]
        curve.set_ydata(curve.get_ydata() / np.max(curve.get_ydata()))


def _finish_panels(
    figure: Figure, symbols: list[str], low: Array, high: Array, truth: Array | None
) -> None:
    """Common limits, and ticks along the outer edges alone, as ticks take most of the time."""
    size, side = len(symbols), figure.get_figwidth()
    if truth is not None:
        corner.overplot_lines(figure, truth, color="k", linewidth=0.4)
        corner.overplot_points(figure, truth[None], marker=".", color="k", markersize=1.5)
    limits = list(zip(low.tolist(), high.tolist(), strict=True))
    for (row, column), axes in zip(np.ndindex(size, size), figure.axes, strict=True):
        if column > row:
            axes.set_visible(False)
            continue
        axes.set_xlim(limits[column])
        axes.set_ylim((0, 1.1) if row == column else limits[row])
        for axis, index, outer in (
            (axes.xaxis, column, row == size - 1),
            (axes.yaxis, row, column == 0 < row),
        ):
            axis.set_visible(outer)
            if outer:
                ticks = _inner_ticks(*limits[index])
                texts = [f"{value:g}".replace("-", "−") for value in ticks.round(12) + 0]
                axis.set_ticks(ticks, texts, fontsize="small", rotation=45)
                axis.set_label_text(f"${symbols[index]}$")
                outwards = -0.48 * size / (side - 1.09)  # 0.48 inches, in panels
                axis.set_label_coords(*((0.5, outwards) if axis is axes.xaxis else (outwards, 0.5)))
    margin, top = 0.73 / side, 1 - 0.36 / side  # in inches, so that the labels always fit
    figure.subplots_adjust(margin, margin, top, top, 0.06, 0.06)


def _inner_ticks(low: float, high: float) -> Array:
    """Clear of the ends, where they would meet the next panel's."""
    low, high = low + 0.1 * (high - low), high - 0.1 * (high - low)
    ticks = np.array(MaxNLocator(3).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]
