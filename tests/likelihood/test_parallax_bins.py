"""The chances of the parallax bins, against each star's own error."""

import numpy as np
from scipy.special import ndtr

from vertrace.forward.observables import parallax
from vertrace.studies.calibration_3d import mock_likelihood


def apparent_error_scale(like):
    """That at which the bins best fit how sources at infinity, with these stars' errors, fall."""
    bins, error = like.method.bins.parallaxes, like.stars.parallax_error
    rows, groups = np.arange(bins.totals[0]), bins._groups
    counts = np.empty(len(rows))
    for row, (edges, group) in enumerate(zip(bins._edges[rows], bins._group[rows], strict=True)):
        finite = np.clip(edges, -1e9, 1e9)[:, None]
        below = ndtr(finite / np.hypot(error[groups.of_star == group], parallax._DITHER * finite))
        counts[row] = np.sum(below[1] - below[0])
    scales = np.linspace(0.98, 1.02, 201)
    chances = [bins.response(rows, np.zeros(8), (0, scale)).matrix(8)[:, 0] for scale in scales]
    return scales[np.argmax(np.log(np.maximum(chances, 1e-9)) @ counts)]


def test_groups_of_errors_leave_the_error_scale_unbiased(monkeypatch):
    """200,000 stars measure it to 0.005, and a tenth of that is allowed."""
    assert abs(apparent_error_scale(mock_likelihood(20_000, seed=1)) - 1) < 5e-4
    monkeypatch.setattr(parallax, "_FEW_STARS", np.inf)  # one error for each group
    assert abs(apparent_error_scale(mock_likelihood(20_000, seed=1)) - 1) > 5e-4
