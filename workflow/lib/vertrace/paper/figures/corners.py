"""Figures 6 and 8: the posteriors, in the fitted coordinates."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.results import labels
from vertrace.results.figures import style
from vertrace.results.figures.corner import Layer, corner_plot, shown_parameters
from vertrace.results.posterior import Posterior


def mock_corner(fits: Mapping[str, Posterior], inputs: Array) -> Figure:
    """Figure 6. The tightest posterior is drawn last, so that it stays visible."""
    colours = {"sf_parallax": style.PURPLE, "sf": style.RED, "full": style.BLUE}
    layers = [Layer(_fitted(fits[name]), style.FIT_NAMES[name], c) for name, c in colours.items()]
    model = fits["full"].setup.model
    shown = shown_parameters(model, fits["full"].samples)
    return corner_plot(layers, shown, _fitted_symbols(model), model.prior.to_fitted(inputs))


def gums_corner(fits: Mapping[tuple[str, str], Posterior]) -> Figure:
    """Figure 8."""
    kinds = {"sf": ("exact distances", "-"), "sf_parallax": ("parallax errors", "--")}
    colours = {"north": style.BLUE, "south": style.RED}
    layers = [
        Layer(_fitted(fit), f"{cap.title()}, {kinds[kind][0]}", colours[cap], kinds[kind][1])
        for (cap, kind), fit in fits.items()
    ]
    first = next(iter(fits.values()))
    model = first.setup.model
    return corner_plot(layers, shown_parameters(model, first.samples), _fitted_symbols(model))


def _fitted(fit: Posterior) -> Array:
    return fit.setup.model.prior.to_fitted(fit.samples)


def _fitted_symbols(model: Model) -> list[str]:
    return [labels.fitted_symbol(name, prior) for name, prior in model.priors.items()]
