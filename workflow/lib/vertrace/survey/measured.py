"""A selection function measured from a catalogue's own rows."""

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Mask
from vertrace.survey.selection import Selection

# Narrower at the faint end, where the share with a parallax falls to zero within a magnitude.
_G_EDGES = np.array([8, 10, *range(11, 20), 19.5, 20, 20.25, *np.arange(205, 215) / 10])
_FINEST_NSIDE = 64
_ROWS_A_PIXEL = 100
#: A pixel's share is drawn to that of the pixel above it, with the weight of this many rows.
_BORROWED_ROWS = 4


def measured_selection(
    l: Array, b: Array, g: Array, kept: Mask, g_range: tuple[float, float]
) -> Selection:
    """The share of these sources that were `kept`, by G and over the sky.

    Fine cells cost no accuracy: a cell's share is noisy, but the stars that it is applied to have
    the same noise, so the fit sees each cell's sources before the cuts.
    """
    low, high = g_range
    edges = np.array([low, *_G_EDGES[(low < _G_EDGES) & (high > _G_EDGES)], high])
    bins, column = len(edges) - 1, np.searchsorted(edges, g, side="right") - 1
    finest = sky.pixel_of(l, b, 12 * _FINEST_NSIDE**2)

    def counts(pixel: Array, pixels: int) -> tuple[Array, Array]:
        cell = pixel * bins + column
        passed, rows = (np.bincount(c, minlength=pixels * bins) for c in (cell[kept], cell))
        return passed.reshape(pixels, bins), rows.reshape(pixels, bins)

    (passed,), (rows,) = counts(finest * 0, 1)
    filled = np.flatnonzero(rows)
    share = np.interp(np.arange(bins), filled, passed[filled] / rows[filled])[None]
    for nside in (2**order for order in range(_FINEST_NSIDE.bit_length())):
        pixels = 12 * nside**2
        passed, rows = counts(finest // (_FINEST_NSIDE // nside) ** 2, pixels)
        if len(g) < _ROWS_A_PIXEL * np.count_nonzero(rows.any(axis=1)):
            break
        above = np.repeat(share, pixels // len(share), axis=0)
        share = (passed + _BORROWED_ROWS * above) / (rows + _BORROWED_ROWS)

    size = np.degrees(np.sqrt(4 * np.pi / len(share)))
    where = f"and in pixels of {size:.2g}°" if len(share) > 1 else "but not over the sky"
    origin = (
        f"catalogue: the share of {len(g):,} rows that pass the cuts, by G {where}. "
        f"Gaia's list of sources is taken as complete to G = {high:g}"
    )
    return Selection(edges, share, origin, kind="catalogue")
