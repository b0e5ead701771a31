"""Does a flexible luminosity function stop parallax errors from moving the halo?"""

from collections.abc import Mapping

import pandas as pd

from vertrace import labels
from vertrace.inference.posterior import Posterior
from vertrace.tables import common
from vertrace.tables.writing import Table, interval, number, parameter

#: (luminosity function, cap, fit)
Key = tuple[str, str, str]


def halo_bias_table(posteriors: Mapping[Key, Posterior]) -> Table:
    summaries = {key: common.in_log_weights(common.summary_of(p)) for key, p in posteriors.items()}
    names = [
        n
        for n in next(iter(summaries.values())).index
        if all(n in s.index for s in summaries.values())
    ]
    parts, rows = {}, []
    for function, cap in dict.fromkeys(key[:2] for key in summaries):
        exact, noisy = (summaries[function, cap, fit].loc[names] for fit in ("sf", "sf_parallax"))
        shift = common.shift(exact, noisy)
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
        common.stacked(dict(parts.items()), ["luminosity", "cap", "fit"]),
        pd.DataFrame(rows, columns=[*titles, "Shift (σ)"]),
        caption + common.caveats(posteriors.values()),
        next(iter(posteriors.values())).label,
    )
