"""Are the intervals and the goodness of fit right in three dimensions? Fit many mocks and count."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from scipy.stats import kstest

from vertrace._util.progress import log
from vertrace._util.seeds import derive_seed, random_stream
from vertrace.config.sections import SelectionSettings
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.likelihood.likelihood import Likelihood
from vertrace.mock.sample import simulate
from vertrace.pipeline import fit
from vertrace.results.goodness import compare_with_data
from vertrace.results.table import Table, number
from vertrace.studies.calibration import ranked
from vertrace.studies.galaxy import WIDE, galaxy, truth
from vertrace.survey.sources import load_selection

# The sources that the embedded selection leaves of this Galaxy, behind the embedded dust.
_WHOLE_SAMPLE = 8.96e7


def mock_likelihood(n_stars: int, seed: int, threads: int = 1) -> Likelihood:
    """That of a random subsample of about `n_stars`."""
    model, share = galaxy(), SelectionSettings(fraction=n_stars / _WHOLE_SAMPLE)
    survey = WIDE, load_selection("embedded").configured(share)
    stars = simulate(model, truth(model), *survey, dust="embedded", seed=seed)
    return Likelihood(model, stars, *survey, dust="embedded", threads=threads)


def fit_mocks(
    seed: int, sizes: tuple[int, int], inference: dict[str, Any], mocks: Iterable[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each large mock and parameter, and one for each mock of either size and check."""
    fits, checks, inference = [], [], inference | {"evidence_draws": 0}
    for index in mocks:
        log.info("Mock %d", index)
        many, few = (mock_likelihood(n, derive_seed(seed, "3d", n, index)) for n in sizes)
        posterior = fit(many, derive_seed(seed, "3d", index), **inference)
        fits.append(ranked(posterior, truth(many.model)).assign(mock=index, fit="3d"))
        small = LogPosterior(few.product)
        (peak,) = modes_from(small, few.method.plausible(random_stream(seed, "3d", index), 1))
        mode = small.linearised(peak.y)[0]
        for size, goodness in zip(
            sizes, (posterior.goodness(), compare_with_data(few.product, mode)), strict=True
        ):
            checks.append(goodness.scores().assign(mock=index, n_stars=size))
    return pd.concat(fits), pd.concat(checks)


def uniformity_table(checks: pd.DataFrame) -> Table:
    """How each check's p-value is spread over the mocks."""
    data = (
        checks.groupby(["n_stars", "check"], sort=False)["p_value"]
        .agg(
            n_mocks="size",
            below_5_per_cent=lambda p: (p < 0.05).mean(),
            median="median",
            uniform_p_value=lambda p: kstest(p, "uniform").pvalue,
        )
        .reset_index()
    )
    shown = pd.DataFrame(
        {
            "Stars": data["n_stars"].map("{:,}".format),
            "Check": data["check"],
            "p < 0.05": data["below_5_per_cent"].map("{:.0%}".format),
            "Median p": data["median"].map("{:.2f}".format),
            "Uniform? (p)": data["uniform_p_value"].map(lambda p: number(p, ".2g")),
        }
    )
    caption = (
        f"The goodness of fit at the fitted mode, over {checks['mock'].nunique()} mocks of the "
        "true model. Its p should be uniform. The last column is a Kolmogorov-Smirnov test of that."
    )
    return Table(data, shown, caption)
