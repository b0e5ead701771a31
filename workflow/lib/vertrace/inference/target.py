"""The posterior density in the fitted coordinates."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.likelihood.likelihood import Likelihood


class Target:
    """ln of likelihood times prior, for rows of fitted coordinates."""

    def __init__(self, like: Likelihood) -> None:
        self.like, self.model = like, like.model
        self.low, self.high = like.model.bounds.T

    def __call__(self, x: Array) -> Array:
        """−∞ outside the prior."""
        inside = self.model.inside(x)
        result = np.full(len(x), -np.inf)
        if inside.any():
            log_like = self.like.route.evaluate(self.model.to_natural(x[inside]))
            result[inside] = log_like + self.model.log_prior(x[inside])
        return result

    def rough(self, x: Array) -> Array:
        """For an optimiser: no bounds, and no slow fall-back in the corners that it crosses."""
        log_like = self.like.route.evaluate(self.model.to_natural(x), careful=False)
        return log_like + self.model.log_prior(x)
