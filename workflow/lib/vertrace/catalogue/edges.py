"""Whether a distribution fades away, or was cut off.

Count the values from the extreme one, i = 1, 2, …. In a generalised Pareto tail of shape ξ, which
nearly every natural tail is, the gaps between neighbours are independent and exponential, with

    mean gap_i ∝ (i + m)^−(1 + ξ),

where m values have been cut away. This is Rényi's representation of order statistics. So in a
natural tail the last gaps are by far the widest, and against a cut they are all alike. The test is
the likelihood ratio of m > 0 to m = 0, times the odds that the values end where they do. People cut
at round numbers, and nature does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertrace._util.arrays import Array

#: ξ is 0 for an exponential tail, positive for a power law, and slightly negative for a Gaussian.
_NATURAL_SHAPES, _CUT_SHAPES = np.linspace(-0.3, 1.5, 10), np.array([0, 0.5, 1])
#: m, over the number of gaps that are used. A smaller loss would be taken for a soft edge.
_LOST = np.geomspace(0.15, 100, 8)
#: The share of cuts at a multiple of each step, which is in units of the leading digit.
_ROUND_STEPS, _ELSEWHERE = {1: 0.5, 0.5: 0.25, 0.1: 0.2, 0.01: 0.04}, 0.01
#: The ln odds that make a cut. docs/trust.md has how often chance gives them.
_CONVINCING = 6.0


class Tail(NamedTuple):
    """What is known of a natural tail."""

    #: Its least ξ.
    lightest: float = -0.3
    #: It keeps its form over so many of the last values.
    gaps: int = 100
    #: In more than these, a slight misfit of either form would add up to any odds.
    trusted_gaps: int = 200


ANY_TAIL = Tail()
#: No lighter than an exponential, and so further from a cut than other tails are.
HEAVY_TAIL = Tail(0, 200, 150)
#: The red dwarfs' colours fade away evenly.
RED_TAIL = Tail(gaps=150)


class Edge(NamedTuple):
    """Where some values end, and the ln odds that they were cut there."""

    place: float
    log_odds: float

    @property
    def is_cut(self) -> bool:
        """Whether the odds are convincing."""
        return self.log_odds > _CONVINCING


_NO_EDGE = Edge(np.nan, -np.inf)


def upper_edge(
    values: Array, logarithmic: bool = False, usual: Sequence[float] = (), tail: Tail = ANY_TAIL
) -> Edge:
    """That of the largest values. Negate them to look at the smallest.

    `logarithmic` is for a natural limit at zero, which in the logarithm is a tail like any other.
    `usual` are the places at which these values are most often cut.
    """
    values = values[np.isfinite(values) & ((values != 0) | (not logarithmic))]
    size = min(len(values) // 4, max(tail.gaps, len(values) // 200))
    if size < 25:
        return _NO_EDGE
    rounding = _rounding(values)
    if (largest := _unrounded_tail(values, size + 1, rounding)) is None:
        return _NO_EDGE
    gaps = np.abs(np.diff(np.log(np.abs(largest)) if logarithmic else largest))

    def log_likelihood(shapes: Array, lost: Array) -> float:
        log_rate = (1 + shapes)[:, None, None] * np.log(np.arange(1, size + 1) + lost[:, None])
        return np.max(log_rate.sum(axis=-1) - size * np.log(np.exp(log_rate) @ gaps))

    natural = _NATURAL_SHAPES.clip(tail.lightest)
    ratio = log_likelihood(_CUT_SHAPES, size * _LOST) - log_likelihood(natural, np.zeros(1))
    place, odds = _likeliest_cut(values.max(), (largest[0] - largest[20]) / 20, rounding, usual)
    return Edge(place, ratio * min(tail.trusted_gaps / size, 1) + float(np.log(odds)))


def _rounding(values: Array) -> float:
    """The last decimal place to which the values are written, or 0 if they have over five."""
    some = values[:: 1 + len(values) // 200]
    for step in 10.0 ** -np.arange(6):
        if np.allclose(some / step, np.round(some / step), rtol=0, atol=0.02):
            return step if np.ptp(some) > step else 0
    return 0


def _unrounded_tail(values: Array, size: int, step: float) -> Array | None:
    """The largest, falling, with ties spread over their rounding. None if they pile up at the end.

    A pile is a floor or a ceiling in how the values were made, and loses no rows.
    """
    tail = values[values >= np.partition(values, -size)[-size]]
    last = tail.max()
    in_last, in_last_four = (np.sum(values >= last - n * step) for n in (0, 3.5))
    if in_last > 3 + 0.6 * in_last_four:
        return None
    spread = tail + step * np.random.default_rng(0).uniform(-0.5, 0.5, len(tail))
    tail = np.sort(spread)[::-1][:size]
    return tail if tail[0] > tail[20] else None


def _likeliest_cut(
    last: float, gap: float, rounding: float, usual: Sequence[float]
) -> tuple[float, float]:
    """Where a cut would be, and the odds of the `last` value if there is one, over those if not.

    After a cut, the last value falls short of it by an exponential amount whose mean is one `gap`.
    """
    scale = gap + rounding
    decade = 10.0 ** np.floor(np.log10(max(abs(last), 30 * scale)))
    # Each place with its chance, times the range over which the last value might otherwise fall.
    places = [(place, decade / len(usual)) for place in usual if place > last - 1e-6]
    for fraction, share in _ROUND_STEPS.items():
        if (step := decade * fraction) > 3 * scale:
            places.append((float(np.ceil(last / step - 1e-5) * step), share * step))
    odds = [
        (place, weight / scale * np.exp(-max(place - last - rounding, 0) / gap))
        for place, weight in places
    ]
    return max([(float(last), _ELSEWHERE), *odds], key=lambda option: option[1])
