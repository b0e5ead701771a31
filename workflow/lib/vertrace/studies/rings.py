"""Real field stars, from the catalogue of Vasiliev & Baumgardt (2021, MNRAS 505, 5978).

It has every source with a parallax in a cone around each globular cluster, and the probability that
each is a member.
"""

from typing import Any

import pandas as pd

from vertrace._util.seeds import random_stream

#: Of a cone's radius. The crowded centre is left out, and so is the rim, whose place is not exact.
_INNER, _OUTER = 0.445, 0.995


def rings(cones: pd.DataFrame) -> dict[str, Any]:
    """The `footprint` of a config, from a table of `ra`, `dec` and `radius`."""
    circles = cones[["ra", "dec", "radius"]]
    return {
        key: circles.assign(radius=(share * circles["radius"]).round(4)).to_dict("records")
        for key, share in (("cones", _OUTER), ("masks", _INNER))
    }


def field_stars(rows: pd.DataFrame) -> pd.DataFrame:
    """Each is kept with the probability that it is no member.

    A plain cut on that would leave a hole at the cluster's motion.
    """
    return rows[random_stream(0, "field stars").random(len(rows)) >= rows["memberprob"]]
