"""The figure of a fit with colours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from vertrace._util.arrays import Array
from vertrace.model.colours import DWARFS, GIANTS, NAMES, BranchTable
from vertrace.model.model import Model
from vertrace.results.figures import style
from vertrace.results.figures.checks import data_model_and_residuals, score
from vertrace.results.goodness import Goodness

#: How wide an open bin is drawn, and the share of the stars below which a branch is not.
_OPEN_WIDTH, _RARE = 0.5, 0.15


def colour_magnitude(goodness: Goodness, model: Model, theta: Array) -> Figure:
    """The counts in colour and G, and each component's sequence at the rows of `theta`."""
    figure = style.Page((style.PAGE, 6), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    _counts(top, goodness)
    panels = np.atleast_1d(bottom.subplots(1, len(model.components), sharex=True, sharey=True))
    colours, entries = model.at(theta).traits["colour"], style.components(model.components)
    for index, (component, (title, ink)) in enumerate(
        zip(model.components.values(), entries, strict=True)
    ):
        assert component.colour
        anchor = np.array([component.colour.typical[name] for name in NAMES])
        _sequence(panels[index], colours[:, index], anchor, ink)
        panels[index].set(title=title, xlabel=style.COLOUR_LABEL)
    panels[0].set(ylabel=style.MAGNITUDE_LABEL, xlim=(-0.3, 4), ylim=(14, -3))
    bottom.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _counts(figure: SubFigure, goodness: Goodness) -> None:
    check = goodness.checks["G and colour"]
    g, colour = check.edges
    colour = np.nan_to_num(colour, neginf=colour[1] - _OPEN_WIDTH, posinf=colour[-2] + _OPEN_WIDTH)
    area = np.outer(np.diff(g), np.diff(colour))
    values = np.array([check.observed / area, check.expected.sum(axis=0) / area, check.residual])
    labels = style.COLOUR_LABEL, "$G$", "Stars per mag$^2$"
    title = score(goodness.scores().set_index("check").loc["G and colour"])
    data_model_and_residuals(figure, (colour, g), values, labels, title)[0].set_ylim(g[-1], g[0])


def _sequence(axes: Axes, draws: Array, anchor: Array, ink: str) -> None:
    """`draws` has the shape (draw, parameter)."""
    magnitudes = np.arange(-3, 14.01, 0.125)
    table = BranchTable(magnitudes)
    fitted, prior = table.at(draws), table.at(anchor[None])
    for branch in (DWARFS, GIANTS):
        shown = np.where(np.median(fitted.weight[branch], axis=1) > _RARE, magnitudes, np.nan)
        low, middle, high = np.percentile(fitted.mean[branch], [16, 50, 84], axis=1)
        width, named = np.median(fitted.width[branch], axis=1), "" if branch == DWARFS else "_"
        spread = middle - width, middle + width
        axes.fill_betweenx(
            shown, *spread, color="0.85", lw=0, label=f"{named}The stars' spread (1σ)"
        )
        axes.fill_betweenx(shown, low, high, color=ink, lw=0.6, label=f"{named}Fitted ridge (68%)")
        axes.plot(
            prior.mean[branch, :, 0], shown, "k--", lw=0.6, label=f"{named}The prior's isochrones"
        )
