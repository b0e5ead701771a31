from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import vertrace as vt
from vertrace._util import sky
from vertrace.config.sections import SelectionSettings
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.inference.mode import laplace_scale
from vertrace.mock import sample
from vertrace.survey.sources import load_selection
from vertrace.survey.spread import Spread

INPUT = np.array([12000, 0.3, 0.0045, 43000, 0.9, 0.0054, 945000, 3.74, 0.0035, -0.11, -0.25])
OTHER = np.array([180000, 0.25, 0.017, 640000, 0.7, 0.003, 3100000, 3.5, 0.007, -0.10, -0.30])
MODEL = vt.Model.paper()
NORTH, BOTH = vt.Footprint.caps("north", 80), vt.Footprint.caps("both", 80)
POLE = load_selection("embedded")


def subsample(fraction, **limits):
    return POLE.configured(SelectionSettings(fraction=fraction, **limits))


def scaled(theta, factor):
    return np.where([name.endswith(".w") for name in MODEL.names], factor * theta, theta)


@cache
def mock(factor=1.0):
    """The paper's mock, or a smaller one: with exact distances, and with parallax errors."""
    rng = np.random.default_rng(1)
    selected = sample.select(sample.draw(MODEL, scaled(INPUT, factor), BOTH, rng), POLE, rng)
    return selected, sample.observe(selected, Spread.embedded(), rng)


@cache
def mock_likelihood(which):
    """Choosing its subset of stars is slow, so its tests share a worker, by the group "mock"."""
    return vt.Likelihood(MODEL, mock()[which], BOTH, POLE)


def pulls(posterior, truth):
    """In the fitted sense: how many σ a Gaussian would need for the truth's rank, or more."""
    summary = posterior.summary()
    offset = summary["median"] - truth
    side = np.where(
        offset > 0, summary["median"] - summary["p16"], summary["p84"] - summary["median"]
    )
    return np.abs(offset / side).to_numpy()


def quick_fit(like, seed=1):
    return vt.fit(like, seed, starts=1, walkers=32, min_ess=150, max_r_hat=1.2, evidence_draws=0)


def mode_of(like, start=None):
    """θ at the mode, and its errors there."""
    posterior = LogPosterior(like.product)
    x = (
        like.method.plausible(np.random.default_rng(0), 1)
        if start is None
        else like.model.prior.to_fitted(start)[None]
    )
    (mode,) = modes_from(posterior, x)
    theta, by_y, _ = posterior.linearised(mode.y)
    return theta, np.linalg.norm(by_y.T @ laplace_scale(posterior, mode.y, mode.scale), axis=1)


def shipped_draws(n):
    """The shipped fit, with only n steps of n chains."""
    fit = vt.Posterior.milky_way()
    return replace(fit, chain=fit.chain[:n, :n], log_posterior=fit.log_posterior[:n, :n])


def as_archive_rows(stars):
    ra, dec = sky.to_icrs(stars.l, stars.b)
    return pd.DataFrame(
        {
            "source_id": 3_900_000_000_000_000_001 + 128 * np.arange(len(stars)),
            "ra": ra,
            "dec": dec,
            "phot_g_mean_mag": stars.g,
            "parallax": stars.parallax,
            "parallax_error": stars.parallax_error,
        }
    )
