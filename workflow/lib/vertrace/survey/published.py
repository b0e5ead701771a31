"""The authors' maps (Boubert & Everall 2020; Everall et al. 2021; Everall & Boubert 2022),
turned into the same tables that the embedded defaults fill.
"""

import contextlib
import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.special import expit

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.io import storage
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

#: By role, as `fetch_published` returns them.
Files = Mapping[str, storage.PathLike]

G_EDGES = np.linspace(5, 22, 86)


def published_selection(files: Files) -> Selection:
    """In the source catalogue, times with a parallax and RUWE < 1.4 given that."""
    g = (G_EDGES[1:] + G_EDGES[:-1]) / 2
    probability = source_probability(files, g) * _subset_probability(files["subset"], g)
    selection = Selection.from_bins(G_EDGES, np.clip(np.nan_to_num(probability), 0, 1))
    origin = "published: the EDR3 maps of Everall & Boubert"
    return replace(selection, origin=origin, kind="published")


def source_probability(files: Files, g: Array) -> Array:
    """(pixels, magnitudes), averaged over four points in each pixel."""
    from selectionfunctions.cog_ii import dr3_sf
    from selectionfunctions.map import coord2healpix
    from selectionfunctions.source import Source

    ra, dec = sky.pixel_centres(2 * sky.NSIDE)
    # Without crowding, position enters only through the number of transits.
    with storage.reading(files["transits"], "a transit map"), h5py.File(files["transits"]) as file:
        transits = file["n_field"][...]
    coordinates = Source(ra, dec, unit="deg").coord
    pixel = coord2healpix(coordinates, "icrs", sky.nside_of(len(transits)), nest=True)
    _, first, kind = np.unique(transits[pixel], return_index=True, return_inverse=True)
    del transits  # The real map is large, and the package loads its own copy.
    with storage.reading(files["source"], "a source map"), _quiet():
        function = dr3_sf(
            map_fname_dr3=str(files["transits"]),
            map_fname_dr2=str(files["source"]),
            version="modelAB",
            crowding=False,
        )
    at = np.repeat(first, len(g))
    sources = Source(ra[at], dec[at], unit="deg", photometry={"gaia_g": np.tile(g, len(first))})
    by_kind = function(sources).reshape(len(first), len(g))
    return by_kind[kind].reshape(-1, 4, len(g)).mean(axis=1)


def _subset_probability(path: storage.PathLike, g: Array) -> Array:
    """Its reader, `cog_v`, is in no release of selectionfunctions, so this does the look-up."""
    with storage.reading(path, "a subset map"), h5py.File(path) as file:
        logit, (low, high) = file["x"][:, 0, :], file["x"].attrs["Mlim"]
    row = np.searchsorted(np.linspace(low, high, len(logit) + 1), g) - 1
    inside = (row >= 0) & (row < len(logit))
    return _to_our_pixels(expit(logit[np.clip(row, 0, len(logit) - 1)].T) * inside)


def _to_our_pixels(values: Array) -> Array:
    ours = 12 * sky.NSIDE**2
    if len(values) <= ours:
        return np.repeat(values, ours // len(values), axis=0)
    return values.reshape(ours, -1, values.shape[1]).mean(axis=1)


def published_spread(files: Files) -> Spread:
    """The nominal EDR3 function is a map times a function of G, so two cuts give all of it."""
    from scanninglaw.asf import asf
    from scanninglaw.source import Source

    with storage.reading(files["asf"], "an Astrometric Spread Function"), _quiet():
        function = asf(map_fname=str(Path(files["asf"]).resolve()), version="dr3_nominal")

    def error(ra: Array, dec: Array, g: Array) -> Array:
        return np.sqrt(function(Source(ra, dec, unit="deg", photometry={"gaia_g": g}))[2, 2])

    ra, dec = sky.pixel_centres(2 * sky.NSIDE)
    across = _to_our_pixels(error(ra, dec, np.full(len(ra), 18.0))[:, None])[:, 0]
    g = np.linspace(4, 22, 361)
    along = error(*np.broadcast_arrays(ra[0], dec[0], np.append(g, 18.0)))
    median = np.median(across)
    origin = "published: the nominal EDR3 Astrometric Spread Function of Everall et al."
    return Spread(across / median, g, median * along[:-1] / along[-1], origin)


def _quiet() -> Any:
    return contextlib.redirect_stdout(io.StringIO())
