"""Signs that the query had a condition, or a limit, of which the model knows nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from vertrace._util.arrays import Array
from vertrace.catalogue import corrections
from vertrace.catalogue.edges import ANY_TAIL, HEAVY_TAIL, RED_TAIL, Tail, upper_edge
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import Caveat
from vertrace.io.readers.rows import Rows
from vertrace.stars import Listed
from vertrace.survey.selection import Selection

#: Said before any advice that would silence a check, and leave its cause.
OTHER_CONDITIONS = (
    "Did the query have any other condition, such as on colour, errors, quality, motion, a radial "
    "velocity or a match in another catalogue? If so, fetch the stars again without it."
)
# The archive's, those of VizieR's form, and a spreadsheet's rows with and without a header.
_ROW_LIMITS = {50_000, 3_000_000, 999, 9999, 99_999, 999_999, 65_535, 65_536, 1_048_575, 1_048_576}
#: The cut for which the embedded and the published selection were made.
PUBLISHED_RUWE_MAX = 1.4

# The colours at which old stars end, and the errors at which Gaia's parallaxes do.
_OLD_TURN_OFF, _FAINTEST_ERRORS = (0.52, 0.72), (1.2, np.inf)

_BY_DISTANCE = "That chooses the stars by their distance"
_BY_MOTION = "That chooses the stars by their distance and their population"
_BY_QUALITY = "That loses stars which the selection function counts"
_BY_COLOUR = "That chooses the stars by their luminosity"


class _Quantity(NamedTuple):
    """Something that people cut on."""

    name: str
    values: Array
    harm: str
    #: Which of its ends people cut: −1 for the lower, and 1 for the upper.
    ends: tuple[int, ...] = (1,)
    unit: str = ""
    #: We cut it above and below here ourselves, so an edge beyond does no harm.
    own_cut: float | None = None
    own_lower_cut: float = -np.inf
    #: The upper limits that the literature uses.
    usual: tuple[float, ...] = ()
    #: Its lower end is at zero by nature.
    positive: bool = False
    #: Its upper tail. Near stars' parallaxes and motions, and binaries' RUWE, make heavy ones.
    tail: Tail = ANY_TAIL
    #: Between these values it ends steeply by nature, so an edge there needs far better odds.
    steep: tuple[float, float] = (np.inf, np.inf)


def row_limit(read: Rows) -> list[Caveat]:
    """Does a file look cut off at some number of rows?"""
    warnings = []
    for path, rows in read.by_source.items():
        is_round = rows % (500 if rows > 1000 else 100) == 0 and len(str(rows).rstrip("0")) <= 3
        if path in read.overflowed:
            cause = "says that its query overflowed"
        elif rows == 50:
            cause = "has exactly 50 rows, which is astroquery's ROW_LIMIT unless you set it to -1"
        elif rows >= 500 and (is_round or rows in _ROW_LIMITS):
            cause = f"has exactly {rows:,} rows, which looks like a row limit"
        else:
            continue
        message = (
            f"{path} {cause}. Compare it with the query's COUNT(*), and fetch any missing rows: "
            "TOP takes no random sample, and without an account the archive stops at 50,000."
        )
        warnings.append(Caveat("row_limit", message))
    return warnings


def hidden_cuts(
    rows: pd.DataFrame, settings: CatalogueSettings, selection: Selection
) -> list[Caveat]:
    """One warning for each kind of cut that shows in the rows, as they were read."""
    signs: dict[str, list[str]] = {}
    for quantity in _quantities(rows, settings, selection):
        for end in quantity.ends:
            # A motion's lower tail is ∝ pm², which in the logarithm is exponential.
            logarithmic = quantity.positive and end < 0
            tail = HEAVY_TAIL if logarithmic else quantity.tail if end > 0 else ANY_TAIL
            edge = upper_edge(end * quantity.values, logarithmic, quantity.usual, tail)
            if quantity.steep[0] < end * edge.place < quantity.steep[1]:
                edge = edge._replace(log_odds=edge.log_odds / 2.5)
            own = -quantity.own_lower_cut if end < 0 else quantity.own_cut
            if edge.is_cut and (own is None or edge.place < own - 0.02):
                side, where = (
                    "above" if end > 0 else "below",
                    f"{end * edge.place + 0:.3g}{quantity.unit}",
                )
                sign = f"{quantity.name} ends sharply at {where}, with no stars {side}"
                signs.setdefault(quantity.harm, []).append(sign)
    for harm, sign in _missing_tails(rows):
        signs.setdefault(harm, []).append(sign)
    return [
        Caveat(
            "hidden_cut",
            f"The file looks cut{' in parallax' * (harm == _BY_DISTANCE)}: {'; '.join(found[:3])}. "
            f"{harm}, which biases the fit. Fetch the stars without that condition"
            + ", or use preset: milky_way_colour, and state it as selection.bp_rp_min or bp_rp_max"
            * (harm == _BY_COLOUR)
            + ".",
        )
        for harm, found in signs.items()
    ]


def _quantities(
    rows: pd.DataFrame, settings: CatalogueSettings, selection: Selection
) -> Iterator[_Quantity]:
    own = {name: rows[name].to_numpy() for name in rows if rows[name].dtype.kind == "f"}
    both = (-1, 1)
    if "parallax" in own and "parallax_error" in own:
        parallax = own["parallax"]
        error = np.where(own["parallax_error"] > 0, own["parallax_error"], np.nan)
        yield _Quantity("parallax", parallax, _BY_DISTANCE, both, " mas", tail=HEAVY_TAIL)
        yield _Quantity("parallax_over_error", parallax / error, _BY_DISTANCE, (-1,))
        if not _ends_with_g(error, own["g"]):
            yield _Quantity(
                "parallax_error", error, _BY_QUALITY, unit=" mas", steep=_FAINTEST_ERRORS
            )
    if "pmra" in own and "pmdec" in own:
        own["pm"] = np.hypot(own["pmra"], own["pmdec"])
    for name in ("pm", "pmra", "pmdec"):
        if name in own:
            title = "the proper motion, pm," if name == "pm" else name
            size = name == "pm"
            yield _Quantity(
                title,
                own[name],
                _BY_MOTION,
                both,
                " mas/yr",
                positive=size,
                tail=HEAVY_TAIL if size else ANY_TAIL,
            )
    if "bp_rp" in own:
        blue, red = selection.bp_rp_range
        yield _Quantity(
            "bp_rp",
            own["bp_rp"],
            _BY_COLOUR,
            both,
            "",
            red,
            blue,
            tail=RED_TAIL,
            steep=_OLD_TURN_OFF,
        )
    # These two selections count the rows that our cuts remove, so none may be gone already.
    counted = selection.kind in ("complete", "catalogue")
    if "ruwe" in own:
        made_for = selection.kind in ("embedded", "published")
        limit = None if counted else PUBLISHED_RUWE_MAX if made_for else settings.ruwe_max
        yield _Quantity(
            "RUWE",
            own["ruwe"],
            _BY_QUALITY,
            own_cut=limit,
            usual=(1.2, 1.25, 1.3, 1.4),
            tail=HEAVY_TAIL,
        )
    for name in ("excess_noise", "excess_noise_sig"):
        if name in own:
            yield _Quantity(f"astrometric_{name}", own[name], _BY_QUALITY)
    if "flux_excess" in own:
        name, excess = "phot_bp_rp_excess_factor", own["flux_excess"]
        yield _Quantity(name, excess, _BY_QUALITY)
        if (colour := own.get("bp_rp")) is not None and rows["flux_excess"].nunique() > 1:
            # The forms in which it is cut: Lindegren et al. (2018), and Riello et al. (2021).
            yield _Quantity(
                f"{name} − 0.06 bp_rp²", excess - 0.06 * colour**2, _BY_QUALITY, usual=(1.3,)
            )
            corrected = corrections.corrected_flux_excess(excess, colour)
            limit = None if counted else settings.flux_excess_max
            yield _Quantity(f"C*, the corrected {name},", corrected, _BY_QUALITY, own_cut=limit)
            sigmas = corrected / corrections.flux_excess_scatter(own["g"])
            yield _Quantity(f"C*, the corrected {name},", sigmas, _BY_QUALITY, unit=" σ")


def _ends_with_g(error: Array, g: Array) -> bool:
    """Whether the largest errors are simply those of the faintest stars, as after a cut in G."""
    known = np.isfinite(error) & np.isfinite(g)
    if known.sum() < 100:
        return True
    error, g = error[known], g[known]
    typical = np.median(g[np.argpartition(error, -20)[-20:]])
    are_faintest = g.max() - typical < 0.03 or np.sum(g > typical) < 40
    return bool(are_faintest and upper_edge(g).log_odds + 2 > upper_edge(error).log_odds)


def _missing_tails(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Stars that any uncut sample has, even if no one column shows an edge."""
    faint = rows["g"] > 17
    if "parallax" in rows and "parallax_error" in rows:
        measured = rows.loc[faint & (rows["parallax_error"] > 0), ["parallax", "parallax_error"]]
        # Even if every faint star were as near as 2 kpc, noise would make this many negative.
        due = ndtr(-0.5 / measured["parallax_error"]).sum()
        negative = (measured["parallax"] < 0).sum()
        if due > 10 and negative < 0.2 * due:
            sign = f"only {negative} of the {len(measured)} faint stars have a negative parallax"
            yield _BY_DISTANCE, sign
    # Gaia's spectra end near G = 16, so fainter stars with velocities are a simulation's.
    velocities = rows.get("radial_velocity")
    if velocities is not None and velocities.notna().all() and rows["g"].max() < 17.5:
        yield _BY_QUALITY, "every star has a radial_velocity"
    if "match" in rows and rows["match"].notna().all() and faint.sum() >= 30:
        yield _BY_QUALITY, "every star has a match in another catalogue, even the faintest"


def cut_in_magnitude(stars: Listed, selection: Selection, other_cut: bool) -> list[Caveat]:
    """Compare the half magnitude at each end of the stars with the half magnitude beyond it.

    `other_cut` says that a cut was found which may be the cause.
    """
    sample = stars[:: max(1, len(stars) // 500)]

    def selected(low: float, high: float) -> float:
        steps = np.linspace(low, high, 21)[1::2]
        return float(np.mean([selection(sample.l, sample.b, sample.g * 0 + g) for g in steps]))

    warnings = []
    # Counts rise towards the faint end, and at most double in half a magnitude.
    for end, outwards, trend, key in (
        (stars.g.max(), 0.5, 1.0, "g_max"),
        (stars.g.min(), -0.5, 0.5, "g_min"),
    ):
        last = np.sum(np.abs(stars.g - end) < 0.5)
        limit = selection.g_edges[-1 if outwards > 0 else 0]
        reach = np.clip(limit - end, -0.5, 0.5)
        beyond = selected(end, end + reach) * reach / outwards
        if abs(reach) > 0.01 and last * trend * beyond > 15 * selected(end - outwards, end):
            cure = f"If the query cut on G itself, set selection.{key} to that cut."
            if not upper_edge(np.sign(outwards) * stars.g).is_cut:
                if other_cut:
                    continue
                cure = f"{OTHER_CONDITIONS} {cure}"
            message = f"The stars stop at G = {end:.2f}, but the selection goes on to {limit:g}. "
            warnings.append(Caveat("cut_in_magnitude", message + cure))
    return warnings
