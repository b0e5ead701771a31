"""Arithmetic and layout that several tables share. A summary is indexed by parameter."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from vertrace.results.posterior import Posterior
from vertrace.results.table import interval, parameter

QUANTILES = ["median", "p16", "p84"]


def summary_of(posterior: Posterior) -> pd.DataFrame:
    """Its medians and intervals."""
    return posterior.summary().set_index("parameter")[QUANTILES]


def in_log_weights(values: pd.DataFrame) -> pd.DataFrame:
    """As in Table 2."""
    values = values.astype(float)
    weights = values.index[values.index.str.endswith(".w") & (values.index != "sun.w")]
    values.loc[weights] = np.log10(values.loc[weights])
    return values.rename(index={name: name[:-1] + "log10_w" for name in weights})


def half_width(summary: pd.DataFrame) -> pd.Series:
    """Of the 68% intervals."""
    return (summary["p84"] - summary["p16"]) / 2


def shift(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Second less first, over their errors on the facing sides, added in quadrature."""
    difference = second["median"] - first["median"]
    rising = difference > 0
    towards = (first["p84"] - first["median"]).where(rising, first["median"] - first["p16"])
    back = (second["median"] - second["p16"]).where(rising, second["p84"] - second["median"])
    return difference / np.hypot(towards, back)


def stacked(summaries: Mapping[tuple[str, ...], pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """One above the other, with a column for each part of their keys."""
    return pd.concat(dict(summaries), names=[*keys, "parameter"]).reset_index()


def side_by_side(columns: Mapping[str, pd.DataFrame | pd.Series]) -> pd.DataFrame:
    """A row for each parameter. A summary becomes intervals, and a series stays as it is."""
    cells = {
        title: column.apply(interval, axis=1) if isinstance(column, pd.DataFrame) else column
        for title, column in columns.items()
    }
    frame = pd.concat(cells, axis=1, sort=False).astype(object)
    frame.insert(0, "Parameter", [parameter(name) for name in frame.index])
    return frame


def pressed_parameters(posterior: Posterior) -> list[str]:
    """Those that the fit warned are at a prior's edge."""
    return [str(c.parameter) for c in posterior.caveats if c.kind == "pressed_edge"]


def selection_line(posterior: Posterior) -> str:
    """A sentence on the selection function that it was fitted with."""
    origin = posterior.provenance["selection"]
    meaning = {
        "complete": "none: the sample is taken to hold every star within its limits",
        "catalogue": "measured from the catalogue's own rows",
    }
    return f"Selection function, {meaning.get(origin, origin)}."


def footnote(posteriors: Iterable[Posterior]) -> str:
    """Sentences for a caption: the selection used, and which fits have not converged."""
    posteriors = list(posteriors)
    text = f" {selection_line(posteriors[-1])}"
    failed = [p for p in posteriors if not p.diagnostics["converged"]]
    for verdict, first_look in (("NOT CONVERGED", False), ("Only a first look", True)):
        if names := [p.provenance["config"]["name"] for p in failed if p.first_look == first_look]:
            text += f" {verdict}: {', '.join(names)}."
    return text
