"""The colours of a component's stars: p(c | M), for the true BP − RP c at the absolute magnitude M.

    p(c | M) = Σ_b w_b(M) N(c | m_b(M), s_b(M)),    w_b ∝ exp(odds_b(M))

The branches b are the dwarfs of the main sequence, their unresolved pairs, the giants, the white
dwarfs, and strays of any colour. Each of odds_b, m_b and ln s_b is a curve that is linear between
knots in M, and level beyond them. The curves' values at the knots are the parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax
from typing_extensions import override

from vertrace._util.arrays import Array, Mask
from vertrace.errors import InputError
from vertrace.model.populations import POPULATIONS, colour_of
from vertrace.model.priors import LogNormal, Normal, Setting, Shared, is_number
from vertrace.model.trait import Trait


@dataclass(frozen=True)
class Curve:
    """A function of M that each component has for itself, and how far it may leave its anchor."""

    knots: tuple[float, ...]
    #: Standard deviations: of all components together, of each alone, and of each knot alone.
    together: float
    alone: float
    per_knot: float
    #: In magnitudes: how far along M the first two reach.
    length: float


CURVES = {
    "dwarfs": Curve(
        (-1, 1, 2.5, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10, 11, 12.5, 14, 16), 0.2, 0.12, 0.03, 3
    ),
    "ln_dwarf_width": Curve((1, 3.5, 5, 7, 9, 12), 0.5, 0.4, 0.2, 3),
    # With a colour of their own at the turn-off, they could pose as a second main sequence.
    "giants": Curve((-3, -1, 0.5, 2, 3, 3.5), 0.1, 0.12, 0.04, 3),
    "ln_giant_width": Curve((-2, 0.5), 0.4, 0.4, 0.2, 3),
    "giant_odds": Curve((-1, 0.5, 1.5, 2.5, 3, 3.5, 4, 4.5), 0.7, 1.0, 0.6, 1),
}
#: All components have these in common. White dwarfs cool along one track, and are about one in 20
#: of the stars at the Sun, but most of those at M_G = 16.
_COMMON: dict[str, Any] = {
    **{"white_dwarfs_11": Normal(-0.2, 0.15), "white_dwarfs_13": Normal(0.4, 0.15)},
    **{"white_dwarfs_16": Normal(1.45, 0.2), "white_dwarf_odds_11": Normal(-4.5, 1.5)},
    **{"white_dwarf_odds_13": Normal(-3.0, 1.5), "white_dwarf_odds_16": Normal(0.0, 1.5)},
    **{"pair_odds": Normal(-1.7, 0.7), "stray_odds": Normal(-6.0, 1.5)},
    **{"quasars": Normal(0.6, 0.15), "ln_quasar_width": Normal(-1.6, 0.4)},
    # Subgiants lie level, so their width trades against their slope if each component has its own.
    **{"ln_giant_width_2.5": Normal(-2.7, 0.4), "error": LogNormal(0.1, 0.5)},
}
#: A curve that adds to the colours of dwarfs, pairs and giants.
_SHIFTS = {"shift_4": 0.0, "shift_7": 0.0, "shift_11": 0.0}
#: The parameters of a sequence, in the order of the last axis of `Galaxy.traits["colour"]`.
NAMES = [f"{name}_{knot:g}" for name, curve in CURVES.items() for knot in curve.knots]
NAMES += [*_SHIFTS, *_COMMON]
ERROR = NAMES.index("error")
#: Every kink of every branch is at one of these magnitudes.
KINKS = np.arange(-3, 16.1, 0.5)

DWARFS, PAIRS, GIANTS, WHITE_DWARFS, STRAYS = range(5)
_ODDS, _MEAN, _LN_WIDTH = range(3)
#: A pair is this much brighter than a single star of its colour.
_PAIR_BRIGHTER = 0.5
_STRAY_COLOUR, _STRAY_WIDTH, _WHITE_DWARF_WIDTH = 1.2, 0.9, 0.15
_ABSENT = -25.0


class ColourSequence(Trait):
    """The colours of a component's stars, at each absolute magnitude.

    It has a main sequence, a giant branch, unresolved pairs and white dwarfs. They are fitted with
    the density, and the parallaxes calibrate them. Isochrones only centre their priors.

    Parameters
    ----------
    anchor : {"young", "thin", "thick", "halo"}
        The population whose isochrones centre the priors.
    anchor_width : float, default 1
        A factor on how far the sequence may stray from those. At 1, all components may stray
        together by 0.2 in colour, and each alone by 0.12.
    share : str, optional
        Components with the same name here have one sequence, but for their shifts.
    share_from : float, optional
        An absolute magnitude. This component shares only the knots from there on.
    dwarfs_K, giants_K : float or Prior
        The BP − RP of each branch at the absolute magnitude K, for each knot.
    shift_4, shift_7, shift_11 : float or Prior, default 0
        How much redder it is than that, at those absolute magnitudes.
    **settings : float or Prior
        The branches' widths and odds, and what all components share. The manual lists them.

    Examples
    --------
    >>> vt.Component(vt.Disc(), vt.Flexible(), colour=vt.ColourSequence("thin")).colour
    <ColourSequence: anchored to thin>
    """

    columns, minor = ("bp_rp",), frozenset(NAMES)

    def __init__(
        self,
        anchor: str,
        *,
        anchor_width: float = 1.0,
        share: str | None = None,
        share_from: float | None = None,
        **settings: Setting,
    ) -> None:
        if not isinstance(anchor, str) or anchor not in POPULATIONS:
            raise InputError(f"anchor is {anchor!r}; use one of {', '.join(POPULATIONS)}")
        if not (is_number(anchor_width) and anchor_width > 0):
            raise InputError(f"anchor_width must be a fixed number above 0, not {anchor_width!r}")
        if not (share is None or (isinstance(share, str) and share.isidentifier())):
            raise InputError(f"share must be a name, such as discs, not {share!r}")
        if share_from is not None and not (share and is_number(share_from)):
            raise InputError("share_from must be a magnitude, and needs a name under share")
        self.anchor, self.anchor_width = anchor, float(anchor_width)
        typical, parameters, shared = {}, dict[str, Setting](), set()
        for name, curve in CURVES.items():
            for key, knot in ((f"{name}_{knot:g}", knot) for knot in curve.knots):
                if share and (share_from is None or knot >= share_from):
                    shared.add(key)
                # Rounded, so that another machine finds the same, and can go on from a checkpoint.
                typical[key] = round(colour_of(anchor, name, knot), 3)
                # This hardly matters beside the anchors' joint prior, which `anchors.py` adds. So
                # one population can centre it for all who share it.
                centre = round(colour_of("thin", name, knot), 3) if key in shared else typical[key]
                parameters[key] = Normal(centre, 8 * curve.alone * anchor_width)
        common = {n: p.mean if isinstance(p, Normal) else p.median for n, p in _COMMON.items()}
        self.typical = typical | _SHIFTS | common
        self.parameters = (
            parameters
            | _SHIFTS
            | {name: Shared(f"colour_{name}", prior) for name, prior in _COMMON.items()}
        )
        super().__init__(**settings)
        self.parameters = {
            name: Shared(f"{share}.{name}", setting)
            if name in shared and not isinstance(setting, Shared)
            else setting
            for name, setting in self.parameters.items()
        }

    @classmethod
    @override
    def implied_keywords(cls, component: str, shared: Mapping[str, Shared]) -> dict[str, Any]:
        common = {name: shared[key] for name in NAMES if (key := f"colour_{name}") in shared}
        return {"anchor": component} | common

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {"anchor": self.anchor, "anchor_width": self.anchor_width}

    def __repr__(self) -> str:
        return f"<ColourSequence: anchored to {self.anchor}>"


@dataclass(frozen=True)
class Branches:
    """w, m and s, or derivatives by them, each of shape (branch, magnitude, component)."""

    weight: Array
    mean: Array
    width: Array


class BranchTable:
    """The branches at some absolute magnitudes. An infinite one stands for the quasars.

    odds, m and ln s are linear in the parameters, so one sparse matrix gives them all, and its
    transpose carries derivatives back.
    """

    def __init__(self, magnitudes: Array) -> None:
        quasar, size = np.isinf(magnitudes), len(magnitudes)
        m, star, entries = np.where(quasar, 0, magnitudes), ~quasar, []

        def add(kind: int, branch: int, name: str, at: Array = m, where: Array = star) -> None:
            rows = (kind * 5 + branch) * size + np.flatnonzero(where)
            if name in NAMES:
                entries.append((np.ones(len(rows)), rows, np.full(len(rows), NAMES.index(name))))
                return
            columns = np.flatnonzero([key.rpartition("_")[0] == name for key in NAMES])
            knots = [float(NAMES[column].rpartition("_")[2]) for column in columns]
            place = np.interp(at[where], knots, np.arange(len(knots)))
            below = np.minimum(place.astype(int), len(knots) - 2)
            entries.append((below + 1 - place, rows, columns[below]))
            entries.append((place - below, rows, columns[below + 1]))

        for branch, at in ((DWARFS, m), (PAIRS, m + _PAIR_BRIGHTER)):
            add(_MEAN, branch, "dwarfs", at)
            add(_MEAN, branch, "shift", at)
            add(_LN_WIDTH, branch, "ln_dwarf_width", at)
        add(_ODDS, PAIRS, "pair_odds")
        add(_ODDS, GIANTS, "giant_odds")
        add(_MEAN, GIANTS, "giants")
        add(_MEAN, GIANTS, "shift")
        add(_LN_WIDTH, GIANTS, "ln_giant_width")
        add(_ODDS, WHITE_DWARFS, "white_dwarf_odds")
        add(_MEAN, WHITE_DWARFS, "white_dwarfs")
        add(_ODDS, STRAYS, "stray_odds", where=star | quasar)
        add(_MEAN, DWARFS, "quasars", where=quasar)
        add(_LN_WIDTH, DWARFS, "ln_quasar_width", where=quasar)
        values, rows, columns = map(np.hstack, zip(*entries, strict=True))
        self._design = csr_array((values, (rows, columns)), (15 * size, len(NAMES)))
        self._transposed = self._design.T

        self._fixed = fixed = np.zeros((3, 5, size, 1))
        fixed[_ODDS, GIANTS, :, 0] = np.interp(m, [4.5, 6.5], [0, _ABSENT])
        fixed[_ODDS, WHITE_DWARFS, :, 0] = np.interp(m, [5, 10.5], [_ABSENT, 0])
        fixed[_ODDS, PAIRS:STRAYS, quasar] = _ABSENT
        fixed[_LN_WIDTH, WHITE_DWARFS] = np.log(_WHITE_DWARF_WIDTH)
        fixed[_MEAN, STRAYS], fixed[_LN_WIDTH, STRAYS] = _STRAY_COLOUR, np.log(_STRAY_WIDTH)

    @property
    def present(self) -> Mask:
        """Where each branch has stars to speak of, by (branch, magnitude)."""
        return self._fixed[_ODDS, ..., 0] > 0.6 * _ABSENT

    def at(self, colours: Array) -> Branches:
        """For the values of `NAMES`, of shape (component, parameter)."""
        odds, mean, ln_width = (self._design @ colours.T).reshape(
            *self._fixed.shape[:3], len(colours)
        ) + self._fixed
        return Branches(softmax(odds, axis=0), mean, np.exp(ln_width))

    def backpropagate(self, branches: Branches, derivatives: Branches) -> Array:
        """Carry ∂f by w, m and s back to ∂f/∂`colours`."""
        by_log_weight = derivatives.weight * branches.weight
        by_odds = by_log_weight - branches.weight * by_log_weight.sum(axis=0)
        stacked = np.array([by_odds, derivatives.mean, derivatives.width * branches.width])
        return (self._transposed @ stacked.reshape(-1, stacked.shape[-1])).T
