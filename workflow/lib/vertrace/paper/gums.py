"""Section 6: from rows of the archive's gaia_universe_model to the samples that are fitted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace.catalogue.cuts import Cuts, steps_frame
from vertrace.config.settings import GumsSettings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers.columns import Column
from vertrace.io.readers.rows import read_rows
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.stars import Stars, distance_modulus
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

COLUMNS = (
    Column("id", ("source_extended_id",), required=True, kind="text"),
    Column("ra", ("ra",), "deg", required=True),
    Column("dec", ("dec",), "deg", required=True),
    Column("distance", ("barycentric_distance",), "pc", required=True),
    Column("g", ("mag_g",), required=True),
)


def gums_sample(
    files: Sequence[storage.PathLike],
    cap: str,
    settings: GumsSettings,
    selection: Selection,
    rng: np.random.Generator,
) -> tuple[Stars, pd.DataFrame]:
    """The selected systems with their true distances, and the count of each cut."""
    read = read_rows(files, COLUMNS)
    cuts = Cuts(read.data, read.label)
    cuts.keep("missing value", cuts.rows.notna().all(axis=1) & (cuts["distance"] > 0))
    # After 17 characters: nothing for a single star, V for a variable, + for a whole system.
    suffix = cuts.rows["id"].str.slice(17).str.strip()
    cuts.keep("part of a system", suffix.isin(["", "V", "+"]))
    l, b = sky.to_galactic(cuts["ra"], cuts["dec"])
    cuts.rows = cuts.rows.assign(l=l, b=b, distance=cuts["distance"] / 1000)
    cuts.keep(f"outside the {cap} cap", Footprint.caps(cap, settings.b_min).contains(l, b))
    # The archive returns rows in no fixed order, and the subsample should not depend on it.
    cuts.rows = cuts.rows.sort_values(["dec", "ra"])
    cuts.keep("random subsample", rng.random(len(cuts.rows)) < settings.fraction)
    cuts.keep(f"G > {settings.g_max:g}", cuts["g"] < settings.g_max)
    magnitude = cuts["g"] - distance_modulus(cuts["distance"])
    cuts.keep(f"M_G > {FAINT_LIMIT:g}", magnitude < FAINT_LIMIT)
    probability = selection(cuts["l"], cuts["b"], cuts["g"])
    cuts.keep("selection function", rng.random(len(probability)) < probability)
    if len(cuts.rows) < 100:
        raise InputError(
            f"{files[0]}: only {len(cuts.rows)} stars remain in the {cap} cap; gums.source must "
            "hold both caps, or raise gums.fraction"
        )
    stars = Stars(
        l=cuts["l"], b=cuts["b"], g=cuts["g"], distance=cuts["distance"], label=read.label
    )
    return stars, steps_frame(cuts.steps)
