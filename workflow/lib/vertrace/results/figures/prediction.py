"""The figure of a prediction."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vertrace.results.figures import style

_LABELS = {"g": "$G$", "parallax": "Parallax (mas)", "bp_rp": style.COLOUR_LABEL}
_UNITS = {"g": "mag", "parallax": "mas", "bp_rp": "mag"}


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
    top = total.max()
    if "observed" in rows:
        _points(axes, edges, rows["observed"], widths, "Observed")
        top = max(top, (rows["observed"] / widths).max())
    axes.set(yscale="log", ylim=(top / 300, 1.8 * top))


def _ratios(axes: Axes, rows: pd.DataFrame, edges: np.ndarray) -> None:
    share, reach = _error(rows) / rows["total"], 1.9
    axes.stairs(1 + share, edges, baseline=1 - share, fill=True, color="0.82")
    axes.axhline(1, color="k", linewidth=0.5)
    if "observed" in rows:
        _points(axes, edges, rows["observed"], rows["total"], "")
        ratios = (rows["observed"] / rows["total"])[rows["observed"] >= 20]
        reach = max([reach, *(1.2 * ratios)])
    axes.set(ylabel="Obs. / total", ylim=(0.1, reach))


def _points(axes: Axes, edges: np.ndarray, counts: pd.Series, unit: object, label: str) -> None:
    middle, noise = (edges[1:] + edges[:-1]) / 2, np.sqrt(counts) / unit
    axes.errorbar(
        middle, counts / unit, noise, fmt=".", ms=3.5, lw=0.6, color=style.RED, label=label
    )


def _error(rows: pd.DataFrame) -> pd.Series:
    return np.hypot((rows["total_p84"] - rows["total_p16"]) / 2, rows["scatter"])
