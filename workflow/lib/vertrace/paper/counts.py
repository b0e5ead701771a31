"""A fit's counts by apparent magnitude, for the paper's figures and claims."""

from dataclasses import replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.likelihood.likelihood import Likelihood
from vertrace.survey.cells import cells_of


def counts_by_g(like: Likelihood, theta: Array, g_edges: Array, selected: bool) -> Array:
    """Of shape (rows of theta, components, bins), before or after the selection."""
    problem = like.method.problem if selected else replace(like.method.problem, selection=None)
    shells, space = problem.shells(cells_of(like.footprint, True), g_edges), problem.space(theta)
    return np.array([shells.by_magnitude(space, row) for row in range(len(space))])
