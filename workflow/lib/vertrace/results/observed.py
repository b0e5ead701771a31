"""Real sources beside a prediction: like beside like, and how far they differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, ndtri, xlogy

from vertrace._util.arrays import Array
from vertrace.catalogue.tables import as_stars
from vertrace.errors import InputError
from vertrace.survey.footprint import Footprint


@dataclass(frozen=True)
class Observed:
    """Some sources of a field, any of which may lack any measurement but G."""

    columns: Mapping[str, Array]
    #: The G of all that the prediction stands for, with any that a cut has since removed.
    selected_g: Array

    @classmethod
    def of(cls, stars: Any, footprint: Footprint) -> "Observed":
        """From the stars that a user gave."""
        stars = as_stars(stars)
        if outside := np.sum(~footprint.contains(stars.l, stars.b)):
            raise InputError(
                f"{outside:,} of the stars lie outside the footprint; pass "
                "stars[footprint.contains(stars.l, stars.b)]"
            )
        columns = stars.columns() | {"parallax": stars.measured_parallax}
        truths = {"distance": stars.true_distance, "abs_g": stars.abs_g}
        return cls(columns | {k: v for k, v in truths.items() if v is not None}, stars.g)

    def has(self, name: str) -> bool:
        """Whether any source has this measurement."""
        return name in self.columns and bool(np.isfinite(self.columns[name]).any())

    def share(self, names: list[str], g_edges: Array) -> Array:
        """In each bin of G, the share of the selected sources that remain and have all these."""
        for name in names:
            if len(self.selected_g) and not self.has(name):
                raise InputError(
                    f"these stars have no {name}; give them one, or leave out its bins and limits"
                )
        # A quasar has no finite distance or M_G, in the model as in the sample.
        measured = {"g", *names} - {"distance", "abs_g"}
        usable = np.all([np.isfinite(self.columns[name]) for name in measured], axis=0)
        some, every = (
            np.histogram(g, g_edges)[0] for g in (self.columns["g"][usable], self.selected_g)
        )
        return np.where(every > 0, some / np.maximum(every, 1), 1)

    def counts(self, edges: Mapping[str, Array]) -> Array:
        """In the bins of each axis, flattened. An axis without a finite edge holds all sources."""
        binned = [name for name in edges if np.isfinite(edges[name]).any()]
        values = [self.columns[name] for name in binned]
        return np.histogramdd(values, [edges[name] for name in binned])[0].ravel().astype(int)


def significance(count: Array, mean: Array, variance: Array) -> Array:
    """How far each count lies from its mean, as the σ of a Gaussian with the same tail.

    The count is Poisson, about a mean that has a gamma distribution with this `variance`. So it is
    negative binomial, with r = mean² / variance and p = r / (r + mean):

        P(N ≥ n) = I_{1−p}(n, r),    P(N ≤ n) = I_p(r, n + 1),

    where I is the regularised incomplete beta function. Each tail includes the count itself, so
    that no level is passed more often than its chance. The median count has 0.
    """
    mean = np.maximum(mean, 1e-12)
    r = mean**2 / np.maximum(variance, 1e-8 * mean**2)
    at_least = np.where(count > 0, betainc(count, r, mean / (r + mean)), 1)
    at_most = betainc(r, count + 1, r / (r + mean))
    sigmas = np.maximum(-ndtri(at_least), 0) + np.minimum(ndtri(at_most), 0)
    # Beyond 37σ a tail is too small for a float, and the root of the deviance is as good.
    deviance = 2 * (xlogy(count, count / mean) - (count + r) * np.log((count + r) / (mean + r)))
    return np.where(np.isfinite(sigmas), sigmas, np.sign(count - mean) * np.sqrt(np.abs(deviance)))
