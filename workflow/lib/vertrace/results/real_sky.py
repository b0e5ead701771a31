"""How many sources a sample should hold, by the fit that comes with vertrace."""

from functools import cache

from vertrace.results.posterior import Posterior
from vertrace.results.prediction import PLANE, Survey
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

_shipped_fit = cache(Posterior.milky_way)


def sources_in_real_sky(footprint: Footprint, selection: Selection) -> tuple[float, float]:
    """Their number, and the G to which that is. It is 0 in the plane, or past the fit's stars."""
    fit = _shipped_fit()
    assert fit.setup.selection is not None
    brightest, faintest = selection.limited().g_edges[[0, -1]]
    faintest = min(faintest, fit.setup.selection.g_edges[-1])
    if footprint.lowest_latitude < PLANE or faintest <= brightest:
        return 0, faintest
    survey = Survey.of(fit.setup, footprint, selection, None)
    return survey.predict(fit.mode[None], g=[brightest, faintest]).counts.sum(), faintest
