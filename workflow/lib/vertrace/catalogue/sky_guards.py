"""Signs, in how the stars lie on the sky, that a fit would run and be wrong."""

from collections.abc import Callable

import numpy as np
from scipy.special import pdtrc

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.catalogue.query_guards import OTHER_CONDITIONS
from vertrace.errors import Caveat
from vertrace.stars import Listed, Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.pixels import size_of
from vertrace.survey.selection import Selection

DUST_FREE_LATITUDE, LOWEST_LATITUDE = 60, 20

#: The sources that the real sky has in a footprint after a selection, and the G to which that is.
RealSky = Callable[[Footprint, Selection], tuple[float, float]]

_SKY_VARIES_BY = 1.6
_FINEST_NSIDE = 2048


def partly_filled(
    stars: Listed, footprint: Footprint, selection: Selection, crowded: bool = False
) -> list[Caveat]:
    """Look for points of the footprint that are too far from any star to be so by chance.

    If it is `crowded`, a cluster may hold nine stars in ten, and the rest lie that much thinner.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    sample = stars[rng.permutation(len(stars))[:20_000]]
    probes = sky.unit_vectors(*_as_stars_lie(footprint, rng, 4000))
    gap, _ = KDTree(sky.unit_vectors(sample.l, sample.b)).query(probes)
    # The number of stars due within each gap is measured with a denser random sample, so that
    # edges, masks and holes in the selection map count as they should.
    dense_l, dense_b = _as_stars_lie(footprint, rng, 10 * len(sample))
    seen = rng.random(len(dense_l)) * selection.probability.max()
    seen = seen < selection(dense_l, dense_b, rng.choice(sample.g, len(dense_l)))
    dense = KDTree(sky.unit_vectors(dense_l[seen], dense_b[seen]), balanced_tree=False)
    # Near the plane, the sky towards the anticentre has a small share of the average.
    due = 120 if crowded else 12 if footprint.lowest_latitude > LOWEST_LATITUDE else 30
    enough = max(1, round(due * seen.sum() / len(sample)))
    empty = np.mean(dense.query_ball_point(probes, gap, return_length=True) >= enough)
    if empty < 0.01:
        return []
    message = (
        f"At least {empty:.0%} of the footprint holds no stars, so the densities will come out "
        "too low. Set `footprint` to the sky that the file covers: caps, cones, boxes, healpix or "
        "a moc. A prediction's cone has its --radius."
    )
    return [Caveat("partly_filled", message)]


def _as_stars_lie(footprint: Footprint, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    """Directions with a density ∝ 1/sin|b|, about as in a sample that is limited in G."""
    l, b, top = np.empty(0), np.empty(0), np.abs(footprint.rule.b).max()
    while len(l) < size:
        new_l, new_b = footprint.draw(rng, max(size, 20_000))
        kept = rng.random(len(new_b)) < (np.sin(np.radians(new_b)) / np.sin(np.radians(top))) ** 2
        l, b = np.append(l, new_l[kept]), np.append(b, new_b[kept])
    return l[:size], b[:size]


def unlike_the_sky(
    stars: Stars, footprint: Footprint, selection: Selection, real_sky: RealSky, rows_lost: bool
) -> list[Caveat]:
    """Compare the number of stars with what the real sky has, after this selection.

    `rows_lost` says that a cut was found, which a `fraction` would only hide.
    """
    due, faintest = real_sky(footprint, selection)
    found = np.sum(stars.g < faintest)
    if min(found, due) == 0 or abs(np.log(found / due)) < np.log(_SKY_VARIES_BY) + 2 / found**0.5:
        return []
    implied = selection.fraction * found / due
    cure = "Check selection.fraction and `footprint`."
    if found < due and rows_lost:
        cure = "Mend the cut above first: no setting makes up for it."
    elif found < due:
        cure = (
            f"{OTHER_CONDITIONS} Only if they are a random subsample, set selection.fraction, "
            f"which looks like {implied:.2g}."
        )
    message = (
        f"The sample has {found / due:.2g} times the stars per deg² that the real sky has with "
        f"selection.fraction = {selection.fraction:g}, and every density will be off by that "
        f"factor. {cure}"
    )
    return [Caveat("unlike_the_sky", message)]


def overdensities(stars: Listed, footprint: Footprint) -> list[Caveat]:
    """Look, in pixels from 2′ to 2°, for one that holds far more stars than its neighbours."""
    directions = sky.unit_vectors(stars.l, stars.b)
    finest = sky.pixel_of(stars.l, stars.b, 12 * _FINEST_NSIDE**2)
    order = np.argsort(finest)
    # Larger pixels would compare a whole region with parts of the others.
    largest = min(2, *(region.radius / 2 for region in footprint.regions))
    clumps: list[tuple[float, float, Array]] = []
    for level in range(7):
        size = size_of(0) * 2**level / _FINEST_NSIDE
        if size <= largest:
            found = _clumps(finest[order] >> 2 * level, directions[order], level, footprint)
            clumps += [(excess, 2 * size, centre) for excess, centre in found]
    places: list[str] = []
    while clumps and len(places) < 5:
        _, radius, centre = max(clumps, key=lambda clump: clump[0])
        clumps = [c for c in clumps if c[2] @ centre < np.cos(np.radians(radius + c[1]))]
        ra, dec = sky.to_icrs(*sky.angles(centre))
        places.append(f"{{ra: {ra:.2f}, dec: {dec:.2f}, radius: {radius:.2g}}}")
    if not places:
        return []
    message = (
        "The stars crowd together as in a cluster or a dwarf galaxy, which the model lacks. To "
        "leave it out, set catalogue.mask_known_objects to true, or add to footprint.masks: "
        f"{', '.join(places)}{', and look again' * bool(clumps)}."
    )
    return [Caveat("overdensity", message)]


def _clumps(
    pixel: Array, directions: Array, level: int, footprint: Footprint
) -> list[tuple[float, Array]]:
    """The significance and the centre of each crowded pixel. The stars are in order of `pixel`."""
    from scipy.spatial import KDTree

    pixels, first, counts = np.unique(pixel, return_index=True, return_counts=True)

    def crowded(count: Array, due: Array | float) -> Array:
        return (count > 1.5 * due) & (pdtrc(count - 1, due) < 1e-4 / len(counts))

    suspects = np.flatnonzero(counts > 4)
    suspects = suspects[crowded(counts[suspects], np.median(counts))]
    if len(suspects) == 0 or len(counts) < 9:
        return []
    centres = np.add.reduceat(directions, first)
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    _, near = KDTree(centres).query(centres[suspects], k=min(25, len(counts)))
    # The upper quartile, because a mask or an edge leaves some pixels part empty.
    due = np.quantile(counts[near[:, 1:]], 0.75, axis=1)
    real = crowded(counts[suspects], due)
    suspects, near, due = suspects[real], near[real], due[real]
    # In a footprint of scattered pieces, most neighbours can be part empty.
    share = _share_inside(pixels[near], _FINEST_NSIDE >> level, footprint)
    due = np.maximum(due, share[:, 0] * counts[near[:, 1:]].sum(axis=1) / share[:, 1:].sum(axis=1))
    # Near the plane, the dust and the discs' gradients alone make pixels differ that much.
    due *= np.where(np.abs(sky.angles(centres[suspects])[1]) < LOWEST_LATITUDE, 2, 1)
    excess = (counts[suspects] - due) / np.sqrt(counts[suspects])
    real = crowded(counts[suspects], due)
    return list(zip(excess[real], centres[suspects[real]], strict=True))


def _share_inside(pixels: Array, nside: int, footprint: Footprint) -> Array:
    """Of each pixel's area, from 64 points. It is never quite zero."""
    from astropy_healpix import healpix_to_lonlat

    own, which = np.unique(pixels, return_inverse=True)
    ra, dec = healpix_to_lonlat(64 * own[:, None] + np.arange(64), 8 * nside, order="nested")
    inside = footprint.contains(*sky.to_galactic(ra.deg, dec.deg))
    return np.maximum(inside.mean(axis=1), 0.01)[which].reshape(pixels.shape)


def far_from_the_pole(footprint: Footprint, selection: Selection) -> list[Caveat]:
    """Is the curve of the north Galactic pole used on quite another part of the sky?"""
    if selection.kind != "embedded" or footprint.lowest_latitude >= DUST_FREE_LATITUDE - 1e-6:
        return []
    message = (
        "The embedded selection is the pole's, but the footprint reaches down to |b| = "
        f"{footprint.lowest_latitude:.0f}°, where Gaia scans differently. Set selection.source "
        "to catalogue."
    )
    return [Caveat("far_from_the_pole", message)]


def low_latitude(footprint: Footprint, dust: bool, gradients: bool) -> list[Caveat]:
    """Does the footprint reach where the model, with or without these two, is too simple?"""
    lacking = " and ".join(["dust"] * (not dust) + ["radial gradients"] * (not gradients))
    limit = DUST_FREE_LATITUDE if lacking else LOWEST_LATITUDE
    if footprint.lowest_latitude >= limit - 1e-6:
        return []
    cure = "Set dust.source." if gradients else "Use `preset: milky_way`."
    cause = (
        f"the model's lack of {lacking} biases the fit. {cure}"
        if lacking
        else "dust is no simple layer, and the fit has not been tested."
    )
    reach = f"The footprint reaches down to |b| = {footprint.lowest_latitude:.0f}°."
    return [Caveat("low_latitude", f"{reach} Below {limit}°, {cause}")]
