"""Signs, in the file's columns and the settings, that a fit would run and be wrong.

Each guard returns its warnings, if any.
"""

import re

import numpy as np

from vertrace._util import sky
from vertrace.catalogue.query_guards import PUBLISHED_RUWE_MAX
from vertrace.errors import Caveat
from vertrace.io.readers.rows import Rows
from vertrace.stars import Listed
from vertrace.survey.selection import SOURCES_COMPLETE_TO, Selection

# Those of Bailer-Jones et al., GSP-Phot and StarHorse, at the archive and at VizieR.
_ESTIMATES = re.compile(r"geo\b|r_?est|gspphot|msc|dist\d\d|Dist\b|inv")
#: Gaia lists no two sources as close as this, in degrees.
_UNRESOLVED = 0.15 / 3600


def estimated_distances(read: Rows) -> list[Caveat]:
    """Do the distances, which a fit takes as exact, come from measurements?"""
    rows, heading = read.data, read.headings["distance"]
    has_parallax = "unused_parallax" in rows or "parallax" in rows
    measured = "ruwe" in rows and rows["ruwe"].nunique() > 10
    if not (has_parallax or measured or _ESTIMATES.search(heading)):
        return []
    message = (
        f"The column {heading} is taken as exact, but it looks like an estimated distance, whose "
        "errors and prior bias every density. Unless it is a simulation's true distance, give "
        "parallax and parallax_error in its place, with no distance under catalogue.columns."
    )
    return [Caveat("estimated_distances", message)]


def other_surveys_g(read: Rows) -> list[Caveat]:
    """VizieR calls Gaia's G Gmag, and the g of SDSS or Pan-STARRS gmag."""
    if not (heading := read.headings["g"]).startswith("gmag"):
        return []
    message = (
        f"The column {heading} was taken for Gaia's G, but that is VizieR's name for another "
        "survey's g, and Gaia's is Gmag. If it is G, say so with catalogue.columns: {g: gmag}."
    )
    return [Caveat("other_surveys_g", message)]


def spoilt_identifiers(read: Rows) -> list[Caveat]:
    """Were identifiers dropped as they were read?"""
    if not read.spoilt_identifiers:
        return []
    message = (
        f"{read.spoilt_identifiers:,} values of {read.headings.get('source_id', 'source_id')} were "
        "dropped, as they are no exact whole numbers. Their stars are kept, but cannot be "
        "identified in the results. Export the column as integers."
    )
    return [Caveat("spoilt_identifiers", message)]


def near_duplicates(stars: Listed) -> list[Caveat]:
    """Look for one star in two rows whose positions differ slightly, as a cross-match leaves."""
    from scipy.spatial import KDTree  # It is slow to import, and every job imports this module.

    band = stars[np.argsort(stars.b)[:200_000]]
    tree = KDTree(sky.unit_vectors(band.l, band.b))
    gap, nearest = tree.query(tree.data, k=2, distance_upper_bound=np.radians(_UNRESOLVED))
    first, second = nearest[np.isfinite(gap[:, 1])].T
    alike = np.abs(band.g[first] - band.g[second]) < 0.05
    # Rounded positions bring stars together by chance, but few of those have the same G.
    if alike.sum() < max(4, len(alike) / 2):
        return []
    message = (
        f"About {alike.sum() * len(stars) / len(band) / 2:,.0f} stars have a twin within 0.15″, "
        "with the same G. They look like duplicates from a cross-match, and are counted twice. "
        "Add the column source_id, or keep one row for each source."
    )
    return [Caveat("near_duplicates", message)]


def unmeasured(selection: Selection, share: float) -> list[Caveat]:
    """Is a sample declared complete, though this `share` of it has no parallax?"""
    if selection.kind != "complete" or share < 0.02:
        return []
    message = (
        f"The selection is declared complete, but {share:.0%} of the stars have no usable "
        "parallax or distance. Lower selection.g_max, or give a selection function."
    )
    return [Caveat("unmeasured", message)]


def selection_mismatch(
    selection: Selection, ruwe_max: float | None, ruwe_removed: int | None
) -> list[Caveat]:
    """Was the selection function made for other cuts than these?"""
    kind, warnings = selection.kind, []
    if kind in ("embedded", "published") and (
        ruwe_removed is None or ruwe_max != PUBLISHED_RUWE_MAX
    ):
        made = "no RUWE cut was made here" if ruwe_removed is None else f"the cut is {ruwe_max:g}"
        message = (
            f"The {kind} selection function is for RUWE < 1.4, but {made}. Unless the file is "
            "already cut so, add the ruwe column and set catalogue.ruwe_max to 1.4."
        )
        warnings.append(Caveat("ruwe_differs", message))
    if kind == "complete" and ruwe_removed:
        message = (
            f"The selection is declared complete, but the RUWE cut removed {ruwe_removed} stars. "
            "Use the embedded selection, or set catalogue.ruwe_max to null."
        )
        warnings.append(Caveat("ruwe_with_complete", message))
    if kind == "complete" and selection.g_edges[-1] > 20.7:
        message = (
            f"The selection is declared complete to G = {selection.g_edges[-1]:g}, but Gaia's "
            "parallaxes are not beyond 20.7. Lower selection.g_max, or use the embedded selection."
        )
        warnings.append(Caveat("complete_too_faint", message))
    if kind == "catalogue" and selection.g_edges[-1] > SOURCES_COMPLETE_TO:
        message = (
            f"The selection is measured to G = {selection.g_edges[-1]:g}, but Gaia's list of "
            f"sources is complete only to {SOURCES_COMPLETE_TO:g}. Lower selection.g_max."
        )
        warnings.append(Caveat("complete_too_faint", message))
    return warnings
