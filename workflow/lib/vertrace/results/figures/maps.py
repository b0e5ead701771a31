"""Maps of a fit: its density in R and z, and its residuals over the whole sky."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.cluster.vq import vq
from scipy.spatial import KDTree

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace.likelihood.maps import MapModel
from vertrace.model.space import Space
from vertrace.results.figures import style
from vertrace.results.figures.checks import RESIDUAL, RESIDUAL_COLOURS, score
from vertrace.results.figures.density import DENSITY_LABEL
from vertrace.results.goodness import Goodness
from vertrace.results.setup import Setup
from vertrace.survey.footprint import Footprint

#: A smoothed map has about so many under its kernel.
_SOURCES_SMOOTHED = 3000


def density_map(setup: Setup, theta: Array) -> Figure:
    """The total density in the plane through the Sun and the Galactic poles, and its error."""
    model, footprint = setup.model, setup.footprint
    radius, z = np.meshgrid(
        np.linspace(1, 20, 77), 8 * np.sinh(np.linspace(-2, 2, 81)) / np.sinh(2)
    )
    space = Space(model, footprint, theta)
    draws = space.density(radius.ravel(), z.ravel()).sum(axis=1).reshape(-1, *z.shape)
    low, median, high = np.maximum(np.percentile(draws, [16, 50, 84], axis=0), 1e-30)
    figure = style.Page((style.PAGE, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    top = np.ceil(2 * np.log10(median.max())) / 2
    levels = np.logspace(top - 6, top, 13)
    shades = left.contourf(radius, z, median, levels, norm=LogNorm(), cmap="magma", extend="min")
    decades = 10.0 ** np.arange(np.ceil(top - 6), top + 0.1)
    figure.colorbar(shades, location="top", label=DENSITY_LABEL, ticks=decades)
    levels = np.array([0.1, 0.3, 1, 3, 10, 30, 100])
    error = np.maximum(50 * (high - low) / median, 1e-9)
    shades = right.contourf(radius, z, error, levels, norm=LogNorm(), cmap="viridis", extend="both")
    figure.colorbar(shades, location="top", label="Its statistical error (%)", format="%g")

    sun = model.sun.radius, np.median(space.galaxy.observer["sun.height"])
    across = 20 / np.tan(np.radians(footprint.lowest_latitude))
    for axes in (left, right):
        for side in np.unique(np.sign(footprint.rule.ring_b)):
            edge = sun[0] + across * np.array([-1, 0, 1]), side * np.array([20, 0, 20])
            axes.plot(*edge, color="w", linestyle="--", linewidth=0.7)
        axes.plot(*sun, marker="$\\odot$", color="c", markersize=7)
        axes.set(xlabel="$R$ (kpc)", xlim=(1, 20), ylim=(-8, 8))
    left.set_ylabel("$z$ (kpc)")
    note = "Dashed: the sample's lowest latitude. Nearer the plane the model is extrapolated."
    figure.supxlabel(note, fontsize="small")
    return figure


def sky_residuals(goodness: Goodness, footprint: Footprint) -> Figure:
    """The counts less the model's in each cell of the sky, in Galactic coordinates."""
    figure = style.Page((style.PAGE, 3.9), layout="constrained")
    axes, residual = figure.add_subplot(projection="mollweide"), goodness.checks["sky"].residual
    if footprint.area < 100:  # too small to show in outline
        # Cells that would hide each other are shown as one.
        centres = sky.unit_vectors(*goodness.cells)
        first = np.argmax(centres @ centres.T > np.cos(np.radians(3)), axis=1)
        leaders, group = np.unique(first, return_inverse=True)
        residual = np.bincount(group, np.nan_to_num(residual)) / np.sqrt(np.bincount(group))
        l, b = sky.angles(centres[leaders])
        place = -np.radians((l + 180) % 360 - 180), np.radians(b)
        shades: Any = axes.scatter(*place, 40, residual, edgecolors="0.3", **RESIDUAL_COLOURS)
    else:
        l, b = np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90))
        cell = vq(sky.unit_vectors(l, b).reshape(-1, 3), sky.unit_vectors(*goodness.cells))[0]
        values = np.where(footprint.contains(l, b), residual[cell].reshape(l.shape), np.nan)
        place = -np.radians(l), np.radians(b)
        shades = axes.pcolormesh(*place, values, rasterized=True, **RESIDUAL_COLOURS)
    _label_the_sky(axes)
    scores = goodness.scores().set_index("check")
    axes.set_title(f"Data less model: {score(scores.loc['sky'])}")
    figure.colorbar(shades, label=RESIDUAL, shrink=0.7, extend="both")
    return figure


def map_residuals(setup: Setup, theta: Array) -> Figure:
    """Each map's counts over the model's, in all its bins together.

    Both are smoothed by one Gaussian, which is wide enough for lumps to stand out of the noise.
    """
    figure = style.Page((style.PAGE, 0.3 + 3.3 * len(setup.counts)), layout="constrained")
    space = Space(setup.model, setup.footprint, theta)
    for row, own in enumerate(setup.counts, 1):
        pixels, observed = own.summed(nside := own.finest_nside)
        expected = MapModel(setup.model, own, setup.dust(), nside).expected(space).sum(axis=1)
        per_area = np.median(expected) / sky.pixel_area(nside)
        width = max(np.sqrt(_SOURCES_SMOOTHED / (4 * np.pi * per_area)), 20 / nside)  # degrees
        tree = KDTree(sky.pixel_directions(pixels, nside, own.frame) / np.radians(width))
        kernel = tree.sparse_distance_matrix(tree, 3, output_type="coo_matrix")
        kernel.data = np.exp(-(kernel.data**2) / 2)
        excess = 100 * (kernel @ observed.sum(axis=1) / (kernel @ expected) - 1)
        noise = 100 * np.median(np.sqrt(kernel.power(2) @ expected) / (kernel @ expected))
        axes = figure.add_subplot(len(setup.counts), 1, row, projection="mollweide")
        shades = paint_sky(axes, pixels, nside, own.frame, excess, cmap="RdBu_r", vmin=-12, vmax=12)
        axes.set_title(
            f"{own.name}: {own.g_edges[0]:g} < G < {own.g_edges[-1]:g}, smoothed over "
            f"{width:.1f}°, which leaves a noise of {noise:.1f}%",
            fontsize="medium",
            parse_math=False,
        )
        figure.colorbar(shades, label="Counts over the model's (%)", shrink=0.7, extend="both")
    return figure


def paint_sky(
    axes: Axes, pixels: Indices, nside: int, frame: str, values: Array, **look: Any
) -> Any:
    """Some nested HEALPix pixels, in rising order, on Mollweide axes in Galactic coordinates."""
    from astropy_healpix import xyz_to_healpix

    l, b = np.meshgrid(np.arange(-179.75, 180, 0.5), np.arange(-89.75, 90, 0.5))
    directions = np.moveaxis(sky.in_frame(sky.unit_vectors(l, b), frame), -1, 0)
    pixel = xyz_to_healpix(*directions, nside, order="nested")
    place = np.minimum(np.searchsorted(pixels, pixel), len(pixels) - 1)
    shown = np.where(pixels[place] == pixel, values[place], np.nan)
    shades = axes.pcolormesh(-np.radians(l), np.radians(b), shown, rasterized=True, **look)
    _label_the_sky(axes)
    return shades


def _label_the_sky(axes: Axes) -> None:
    longitudes, latitudes = np.arange(-120, 180, 60), np.arange(-60, 90, 30)
    axes.set_xticks(np.radians(longitudes), [f"${-l % 360}^\\circ$" for l in longitudes])
    axes.set_yticks(np.radians(latitudes), [f"${b}^\\circ$" for b in latitudes])
    axes.grid(color="0.5", linewidth=0.3)
    axes.set(xlabel="$l$", ylabel="$b$", facecolor="0.85")
