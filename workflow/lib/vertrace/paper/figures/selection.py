"""Figure 4: the selection function at the pole."""

import numpy as np
from matplotlib.figure import Figure

from vertrace._util.arrays import Array
from vertrace.results.figures import style
from vertrace.survey.selection import Selection


def selection_function(selection: Selection, source: tuple[Array, Array] | None) -> Figure:
    """`source` holds the source catalogue's edges and probabilities, if that is known."""
    figure = Figure((style.COLUMN, 2.7), layout="constrained")
    axes = figure.subplots()

    def at_pole(g: Array) -> Array:
        return selection(np.zeros_like(g), np.full_like(g, 90.0), g)

    edges = np.unique([0, *(source[0] if source else []), *selection.g_edges, 23])
    g = (edges[1:] + edges[:-1]) / 2
    axes.stairs(at_pole(g), edges, color=style.RED, linewidth=1.6, label="Total")
    if source is not None:
        catalogue = np.pad(source[1], 1)[np.searchsorted(source[0], g)]
        subset = np.divide(at_pole(g), catalogue, out=np.zeros_like(g), where=catalogue > 0)
        for values, colour, label in (
            (catalogue, "#1b9e55", "Source catalogue"),
            (subset, style.BLUE, "Astrometry with RUWE < 1.4"),
        ):
            axes.stairs(values, edges, color=colour, linestyle="--", linewidth=0.9, label=label)
    axes.set(xlim=(0, 23), ylim=(0, 1.05), xlabel="$G$", ylabel=r"Probability at $b = 90^\circ$")
    axes.legend(loc="lower center", bbox_to_anchor=(0.56, 0.02), fontsize="small")
    kind = selection.origin if selection.kind in ("file", "python") else selection.kind
    flat = ", the same in every pixel" if len(selection.probability) == 1 else ""
    axes.set_title(f"Selection: {kind}{flat}", fontsize="small", parse_math=False)
    return figure
