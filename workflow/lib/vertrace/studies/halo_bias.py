"""Does a flexible luminosity function stop parallax errors from moving the halo?"""

from collections.abc import Mapping

import pandas as pd

from vertrace.results import labels, summaries
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table, interval, number, parameter

#: (luminosity function, cap, fit)
Key = tuple[str, str, str]


def halo_bias_table(posteriors: Mapping[Key, Posterior]) -> Table:
    """The parameters that all the fits have, with the shift that parallax errors cause."""
    by_fit = {
        key: summaries.in_log_weights(summaries.summary_of(p)) for key, p in posteriors.items()
    }
    names = [
        n for n in next(iter(by_fit.values())).index if all(n in s.index for s in by_fit.values())
    ]
    parts, rows = {}, []
    for function, cap in dict.fromkeys(key[:2] for key in by_fit):
        exact, noisy = (by_fit[function, cap, fit].loc[names] for fit in ("sf", "sf_parallax"))
        shift = summaries.shift(exact, noisy)
        parts[function, cap, "sf"] = exact
        parts[function, cap, "sf_parallax"] = noisy.assign(shift_sigma=shift)
        rows += [
            (
                parameter(name),
                function,
                cap,
                interval(exact.loc[name]),
                interval(noisy.loc[name]),
                number(shift[name], "+.1f"),
            )
            for name in names
        ]
    rows.sort(key=lambda row: names.index(str(row[0])))
    titles = ["Parameter", "Luminosity function", "Cap", "SF", labels.FIT_NAMES["sf_parallax"]]
    caption = (
        "Each cap fitted with exact distances (SF) and with parallax errors, under the paper's "
        "luminosity function and a flexible one. The shift is the second median less the first, "
        "over their errors added in quadrature."
    )
    return Table(
        summaries.stacked(dict(parts.items()), ["luminosity", "cap", "fit"]),
        pd.DataFrame(rows, columns=[*titles, "Shift (σ)"]),
        caption + summaries.footnote(posteriors.values()),
        next(iter(posteriors.values())).label,
    )
