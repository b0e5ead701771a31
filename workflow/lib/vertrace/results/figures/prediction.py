"""The figure of a prediction."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from vertrace.results.figures import style
from vertrace.results.figures.checks import data_model_and_residuals, softened_scale
from vertrace.results.figures.maps import paint_sky
from vertrace.results.figures.motions import PMDEC_LABEL, PMRA_LABEL
from vertrace.results.motion_checks import MOTION_SOFTENING

_LABELS = {"g": "$G$", "parallax": "Parallax (mas)", "bp_rp": style.COLOUR_LABEL}
_UNITS = {"g": "mag", "parallax": "mas", "bp_rp": "mag"}
_LABELS |= {"pmra": PMRA_LABEL, "pmdec": PMDEC_LABEL}


def counts_in_field(tables: Mapping[str, pd.DataFrame], populations: Sequence[str]) -> Figure:
    """A panel for each axis, from its `Prediction.table`. Any stars get their ratios below."""
    # An open bin has no width to draw.
    closed = {
        axis: rows[np.isfinite(rows[f"{axis}_max"] - rows[f"{axis}_min"])]
        for axis, rows in tables.items()
    }
    tables = {axis: rows for axis, rows in closed.items() if len(rows)}
    compared = any("observed" in rows for rows in tables.values())
    figure = style.Page((style.PAGE, 3.7 if compared else 2.9), layout="constrained")
    grid = figure.subplots(
        1 + compared,
        len(tables),
        sharex="col",
        squeeze=False,
        height_ratios=[2.6, 1][: 1 + compared],
    )
    for panels, (axis, every) in zip(grid.T, tables.items(), strict=True):
        rows = every[1:] if axis == "g" and len(every) > 4 else every  # It is nearly empty.
        edges = np.append(rows[f"{axis}_min"], rows[f"{axis}_max"].iloc[-1])
        _counts(panels[0], rows, edges, populations)
        panels[0].set_ylabel(f"Sources per {_UNITS[axis]}")
        panels[-1].set(xlabel=_LABELS[axis], xlim=edges[[0, -1]])
        if compared:
            _ratios(panels[1], rows, edges)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4 + compared
    )
    return figure


def counts_in_a_plane(table: pd.DataFrame, x: str, y: str) -> Figure:
    """The stars, the model and the excess, from a `Prediction.table` with bins along two axes."""
    closed = table[np.isfinite(table[[f"{x}_min", f"{x}_max", f"{y}_min", f"{y}_max"]]).all(axis=1)]
    if y == "g" and closed["g_min"].nunique() > 4:  # Its first bin is wide, and nearly empty.
        closed = closed[closed["g_min"] > closed["g_min"].min()]
    closed = closed.assign(
        excess=closed["excess"].where((closed["total"] > 1) | (closed["observed"] > 3))
    )
    grid = closed.pivot(index=f"{y}_min", columns=f"{x}_min")
    edges = [np.union1d(closed[f"{name}_min"], closed[f"{name}_max"]) for name in (x, y)]
    values = np.array([grid[name].to_numpy(float) for name in ("observed", "total", "excess")])
    figure = style.Page((style.PAGE, 3), layout="constrained")
    labels = _LABELS[x], _LABELS[y], "Sources per bin"
    axes = data_model_and_residuals(
        figure.subfigures(1, 1, squeeze=False)[0, 0],
        edges,
        values,
        labels,
        "Excess (grey: too few)",
    )[0]
    if y == "g":
        axes.invert_yaxis()
    else:
        for which, at in zip("xy", edges, strict=True):
            softened_scale(axes, which, at, MOTION_SOFTENING)
    return figure


def counts_on_the_sky(table: pd.DataFrame, nside: int) -> Figure:
    """The total in each pixel, from `many_predictions.in_pixels` with one bin."""
    figure = style.Page((style.PAGE, 3.9), layout="constrained")
    axes, density = (
        figure.add_subplot(projection="mollweide"),
        table["total"].to_numpy() * len(table) / 41253,
    )
    low, high = (
        np.percentile(density[density > 0], [0.2, 99.8]) if np.any(density > 0) else (0.1, 1)
    )
    shades = paint_sky(
        axes,
        table["pixel"].to_numpy(),
        nside,
        "icrs",
        density,
        norm=LogNorm(low, high),
        cmap="viridis",
    )
    axes.set_title(
        f"Sources expected at {table['g_min'][0]:g} < G < {table['g_max'][0]:g}", parse_math=False
    )
    figure.colorbar(shades, label="Per deg$^2$", shrink=0.7, extend="both")
    return figure


def _counts(axes: Axes, rows: pd.DataFrame, edges: np.ndarray, populations: Sequence[str]) -> None:
    widths = np.diff(edges)
    for name, (title, ink) in zip(populations, style.components(populations), strict=True):
        axes.stairs(rows[name] / widths, edges, baseline=None, color=ink, label=title, lw=0.8)
    total, error = rows["total"] / widths, _error(rows) / widths
    axes.stairs(total, edges, baseline=None, color="k", label="Total", lw=0.7, zorder=2)
    label = "Fit's error and sky's scatter"
    axes.stairs(
        total + error, edges, baseline=total - error, fill=True, color="0.82", label=label, zorder=0
    )
    top, bottom = total.max(), total.max() / 300
    if "observed" in rows:
        _points(axes, edges, rows["observed"], widths, "Observed")
        seen = (rows["observed"] / widths)[rows["observed"] > 0]
        top, bottom = (
            np.max(seen.to_numpy(), initial=top),
            np.min(0.6 * seen.to_numpy(), initial=bottom),
        )
    axes.set(yscale="log", ylim=(bottom, 1.8 * top))


def _ratios(axes: Axes, rows: pd.DataFrame, edges: np.ndarray) -> None:
    share, reach = _error(rows) / rows["total"], 1.9
    axes.stairs(1 + share, edges, baseline=1 - share, fill=True, color="0.82")
    axes.axhline(1, color="k", linewidth=0.5)
    if "observed" in rows:
        _points(axes, edges, rows["observed"], rows["total"], "")
        reach = max(
            reach,
            1.1
            * np.nanmax(
                (rows["observed"] + np.sqrt(rows["observed"]))
                / rows["total"].where(rows["total"] > 0),
                initial=0,
            ),
        )
    if reach > 4:  # as beside a cluster
        axes.set_yscale("symlog", linthresh=2)
        axes.set_yticks([0, 1, 2, 10, 100, 1000], ["0", "1", "2", "10", "100", "1000"])
    axes.set(ylabel="Obs. / total", ylim=(-0.1, reach * (1.5 if reach > 4 else 1)))


def _points(axes: Axes, edges: np.ndarray, counts: pd.Series, unit: object, label: str) -> None:
    middle, noise = (edges[1:] + edges[:-1]) / 2, np.sqrt(counts) / unit
    axes.errorbar(
        middle, counts / unit, noise, fmt=".", ms=3.5, lw=0.6, color=style.RED, label=label
    )


def _error(rows: pd.DataFrame) -> pd.Series:
    return np.hypot((rows["total_p84"] - rows["total_p16"]) / 2, rows["scatter"])
