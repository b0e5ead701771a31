"""A fit's counts by apparent magnitude, for the paper's figures and claims."""

from dataclasses import replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.resolution import Resolution
from vertrace.likelihood.likelihood import Likelihood


def counts_by_g(like: Likelihood, theta: Array, g_edges: Array, selected: bool) -> Array:
    """Of shape (rows of theta, components, bins), before or after the selection."""
    problem = like.method.problem if selected else replace(like.method.problem, selection=None)
    shells, space = problem.shells(Resolution(), g_edges=g_edges), problem.space(theta)
    return np.array([shells.by_magnitude(space, row) for row in range(len(space))])
