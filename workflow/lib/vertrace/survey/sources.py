"""Where a selection function comes from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace._util.paths import DATA
from vertrace.config.settings import Settings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers.columns import Column
from vertrace.io.readers.rows import read_rows
from vertrace.survey import published
from vertrace.survey.selection import Selection

NAMED_SELECTIONS = ("embedded", "published", "complete", "catalogue")

_COLUMNS = (
    Column("g_min", ("g_min",), required=True),
    Column("g_max", ("g_max",), required=True),
    Column("probability", ("probability", "p_total"), required=True),
)


def selection_of(settings: Settings) -> Selection:
    """That of `selection.source`, which is downloaded if need be."""
    if (source := settings.selection.source) != "published":
        return load_selection(source)
    from vertrace.io.downloads.dataverse import fetch_published

    return load_selection(source, fetch_published("selection", settings.downloads))


def load_selection(source: str, published_files: published.Files | None = None) -> Selection:
    """Before the limits in G and any subsampling. `catalogue` is 1 until it has been measured."""
    everything = Selection.from_bins([-5, 30], [1])
    if source == "complete":
        return replace(everything, origin=source, kind="complete")
    if source == "catalogue":
        return replace(everything, origin=source, kind="catalogue")
    if source == "published":
        assert published_files is not None
        return published.published_selection(published_files)
    if source == "embedded":
        origin = "embedded: the paper's curve at b = 90°, with no variation across the sky"
        return replace(_read_curve(DATA / "selection_pole.csv"), origin=origin, kind="embedded")
    if source.endswith((".h5", ".hdf5")):
        return Selection.load(source)
    return replace(_read_curve(source), origin=f"the file {source}", kind="file")


def source_catalogue_at_pole(
    source: str, published_files: published.Files | None = None
) -> tuple[Array, Array] | None:
    """Edges in G, and the probability of being in Gaia at all, where the source tells it."""
    if published_files is not None:
        edges = np.linspace(0, 23, 116)
        in_gaia = published.source_probability(published_files, (edges[1:] + edges[:-1]) / 2)
        return edges, in_gaia[sky.pixel_of(np.zeros(1), np.full(1, 90.0), len(in_gaia))[0]]
    if source == "embedded":
        rows = pd.read_csv(DATA / "selection_pole.csv")
        return np.append(rows["g_min"], rows["g_max"].iloc[-1]), rows["p_source"].to_numpy()
    return None


def _read_curve(path: storage.PathLike) -> Selection:
    rows = read_rows([path], _COLUMNS).data.dropna(how="all")
    low, high = rows["g_min"].to_numpy(), rows["g_max"].to_numpy()
    if len(rows) == 0 or not np.allclose(low[1:], high[:-1], rtol=0, atol=1e-6):
        raise InputError(f"{path}: each bin must start where the last one ends; fill the gaps")
    try:
        return Selection.from_bins(np.append(low, high[-1]), rows["probability"])
    except InputError as error:
        raise InputError(f"{path}: {error}; correct the file") from None
