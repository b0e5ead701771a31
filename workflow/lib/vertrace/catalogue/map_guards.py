"""Signs that a map's pixels, its footprint or its fraction are not what the settings say."""

from itertools import product

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace.catalogue.map_rows import MapRows
from vertrace.catalogue.sky_guards import RealSky
from vertrace.config.sections import CountMapSettings
from vertrace.errors import Caveat, InputError
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

#: The rank correlation of the counts with low latitude: the least for a sure guess, and by how
#: much it must beat that of the scheme that was given.
_SURE, _MARGIN = 0.5, 0.25
_PIXELS_TRIED = 20_000
#: The factor by which the total may differ from the real sky's.
_MOST_OFF = 1.3


def check_scheme(rows: MapRows, settings: CountMapSettings) -> None:
    """Refuse a scheme in which the counts do not rise towards the plane, if in another they do."""
    from scipy.stats import spearmanr

    pixels, place = np.unique(rows.pixel, return_inverse=True)
    least_nside = 2 ** int(np.ceil(np.log2((pixels[-1] + 1) / 12) / 2).clip(0))
    if least_nside > settings.nside:
        raise InputError(
            f"{settings.file}: it has the pixel {pixels[-1]}, and nside {settings.nside} ends at "
            f"{12 * settings.nside**2 - 1}; set nside to that of the map, perhaps {least_nside}"
        )
    if len(pixels) < 100:
        return
    every = slice(None, None, 1 + len(pixels) // _PIXELS_TRIED)
    some = MapRows(
        rows.where, pixels[every], np.bincount(place, rows.count)[every], rows.g, rows.colour
    )

    def agreement(scheme: CountMapSettings) -> float:
        nside, pixel = some.nested(scheme)
        sine = np.abs(sky.pixel_directions(pixel, nside, scheme.frame)[:, 2])
        return np.nan_to_num(spearmanr(some.count, -sine).statistic) if np.ptp(some.count) else 0

    others = [
        settings.replace(nside=nside, order=order, frame=frame)
        for nside, order, frame in product(
            {settings.nside, least_nside}, ("nested", "ring"), ("icrs", "galactic")
        )
    ]
    best = max(others, key=agreement)
    # A small field can agree by chance, so the guess must also cover much of the sky.
    wide = len(pixels) > 0.1 * 12 * best.nside**2
    if wide and agreement(best) > max(_SURE, agreement(settings) + _MARGIN):
        changes = [f"{key}: {value}" for key, value in best if value != getattr(settings, key)]
        raise InputError(
            f"{settings.file}: as {settings.order} {settings.frame} pixels at nside "
            f"{settings.nside}, its counts do not rise towards the Galactic plane; set "
            f"{' and '.join(changes)}, with which they do"
        )


def holes(counts: Array, pixels: Indices, nside: int, settings: CountMapSettings) -> list[Caveat]:
    """Pixels of the footprint without a source, where the others have too many for chance."""
    empty = counts == 0
    if not empty.all() and (not empty.any() or np.quantile(counts[~empty], 0.1) < 25):
        return []
    l, b = sky.angles(sky.pixel_directions(pixels[empty][:1], nside, settings.frame)[0])
    text = (
        f"{settings.file}: {empty.sum():,} of the {len(counts):,} pixels of its footprint have no "
        f"source, such as that at l = {l:.1f}°, b = {b:.1f}°"
    )
    cure = "heck its nside, order and frame, and that its footprint is the query's"
    if empty.mean() > 0.02:
        raise InputError(f"{text}; c{cure}")
    return [Caveat("map_holes", f"{text}. C{cure}.")]


def unlike_the_sky(
    density: float, g: Array, footprint: Footprint, settings: CountMapSettings, real_sky: RealSky
) -> list[Caveat]:
    """Is its `density`, per deg² between the magnitudes `g`, that of the real sky?"""
    expected, faintest = real_sky(footprint, Selection.from_bins(g, [settings.fraction]))
    if not expected or faintest < g[1]:
        return []
    if 1 / _MOST_OFF < (ratio := density * footprint.area / expected) < _MOST_OFF:
        return []
    message = (
        f"{settings.file} has {ratio:.3g} times the sources of the real sky at {g[0]:g} < G < "
        f"{g[1]:g}. Check its fraction and its nside, and that its query had no other condition."
    )
    return [Caveat("map_unlike_the_sky", message)]
