"""Do the intervals hold the inputs as often as they say? Fit many mocks and count."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace._util.seeds import derive_seed, random_stream
from vertrace.config.sections import FitSettings
from vertrace.mock import sample
from vertrace.model.luminosity import largest_parallax
from vertrace.model.model import Model
from vertrace.pipeline import fit, likelihood_of
from vertrace.results.posterior import Posterior
from vertrace.results.table import Table, number, parameter
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread


def fit_mocks(
    settings: FitSettings,
    inputs: Array,
    source: Selection,
    spread: Spread,
    mocks: Iterable[int],
    controls: Iterable[int],
) -> pd.DataFrame:
    """A row for each mock, fit and parameter. A mock does not depend on its batch."""
    assert settings.selection is not None
    model, footprint = Model.from_config(settings.model), Footprint.from_config(settings.footprint)
    selection, rows = source.configured(settings.selection), []
    for index in mocks:
        rng = random_stream(settings.seed, "mock", index)
        stars = sample.select(sample.draw(model, inputs, footprint, rng), selection, rng)
        samples = {"sf_parallax": sample.observe(stars, spread, rng)}
        if index in controls:
            samples["control"] = ignoring_errors(samples["sf_parallax"])
        for kind, stars in samples.items():
            log.info("Mock %d, %s", index, kind)
            options = settings.plain()["inference"] | {"evidence_draws": 0}
            seed = derive_seed(settings.seed, kind, index)
            posterior = fit(likelihood_of(settings, stars, source), seed, **options)
            rows.append(ranked(posterior, inputs).assign(mock=index, fit=kind))
    return pd.concat(rows)


def ranked(posterior: Posterior, inputs: Array) -> pd.DataFrame:
    """Its summary, with each input and the share of the samples below it."""
    rank, converged = (
        np.mean(posterior.samples < inputs, axis=0),
        posterior.diagnostics["converged"],
    )
    return posterior.summary().assign(input=inputs, rank=rank, converged=converged)


def ignoring_errors(stars: Stars) -> Stars:
    """The naive analysis: 1/ϖ as the distance, for the stars that this puts inside the model."""
    parallax = stars.measured_parallax
    usable = (parallax > 0) & (parallax < largest_parallax(stars.g))
    return replace(stars[usable], parallax=None, parallax_error=None, distance=1 / parallax[usable])


def with_pulls(fits: pd.DataFrame) -> pd.DataFrame:
    """The median less the input, over the error on the input's side."""
    offset = fits["median"] - fits["input"]
    error = (fits["median"] - fits["p16"]).where(offset > 0, fits["p84"] - fits["median"])
    return fits.assign(pull=offset / error)


def coverage_table(fits: pd.DataFrame, kind: str) -> Table:
    """For the fits of one kind."""
    fits = with_pulls(fits[fits["fit"] == kind])
    distance = (fits["rank"] - 0.5).abs()
    data = (
        fits.assign(within_68=distance < 0.34, within_95=distance < 0.475)
        .groupby("parameter", sort=False)
        .agg(
            n_mocks=("mock", "size"),
            coverage_68=("within_68", "mean"),
            coverage_95=("within_95", "mean"),
            mean_pull=("pull", "mean"),
        )
        .reset_index()
    )
    shown = pd.DataFrame(
        {
            "Parameter": data["parameter"].map(parameter),
            "68% coverage": data["coverage_68"].map("{:.1%}".format),
            "95% coverage": data["coverage_95"].map("{:.1%}".format),
            "Mean pull": data["mean_pull"].map(lambda value: number(value, "+.2f")),
        }
    )
    count = fits["mock"].nunique()
    failed = fits[~fits["converged"]]["mock"].nunique()
    how = "taking 1/ϖ as the exact distance" if kind == "control" else "with their parallax errors"
    caption = (
        f"How often the central intervals hold the input, over {count} mocks fitted {how}. Chance "
        f"alone scatters the coverages by {np.sqrt(0.68 * 0.32 / count):.1%} and "
        f"{np.sqrt(0.95 * 0.05 / count):.1%}, and the mean pull by {count**-0.5:.2f}. Fits that "
        f"did not converge, and are counted all the same: {failed}."
    )
    return Table(data, shown, caption)
