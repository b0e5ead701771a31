"""Luminosity functions: ln φ is linear in M_G between fixed edges."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.model import log_linear
from vertrace.model.part import Part
from vertrace.model.populations import POPULATIONS, log_luminosity_of
from vertrace.model.priors import LogUniform, Normal, Setting, Shared, Uniform, is_number

#: Weights and densities count the stars brighter than this M_G, where φ ends by default.
FAINT_LIMIT = 12.0
TURN_OFF = 3.1

_SLOPE_PRIOR = LogUniform(-float(np.exp(3)), -float(np.exp(-5)))


def largest_parallax(g: Array, faint_limit: Array | float = FAINT_LIMIT) -> Array:
    """That of a star of apparent magnitude G at the faint limit."""
    return 10 ** ((faint_limit + 10 - g) / 5)


@dataclass(frozen=True)
class FaintStars:
    """A measured piece beyond M_G = 12: ln φ = ln φ(ANCHOR) + step + slope (M_G − 12), to END."""

    ANCHOR: ClassVar[float] = 11.5
    END: ClassVar[float] = 15.0

    step: float
    slope: float


class LuminosityFunction(Part, ABC):
    """φ(M_G): a component's stars per magnitude, for each one with M_G < 12."""

    #: From −∞ to its faint limit.
    edges: Array
    #: Functions with the same name here are one.
    share: str | None = None
    #: The stellar population whose luminosity function its prior is centred on.
    anchor: str | None = None

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {} if self.edges[-1] == FAINT_LIMIT else {"faint_limit": float(self.edges[-1])}

    @abstractmethod
    def pieces(self, **values: Array) -> tuple[Array, Array]:
        """Intercept and slope of the normalised ln φ, each of shape (rows, pieces)."""


class FourPiece(LuminosityFunction):
    """The paper's luminosity function: giants, upper main sequence, gap and lower main sequence.

    Parameters
    ----------
    turn_off : float, default 3.1
        The M_G at which it steps from giants to dwarfs. It cannot be fitted.
    faint_limit : float, default 12
        The M_G at which it ends, from 12 to 20.
    f_G : float or Prior
        The share of giants. The default is `Uniform(0, 1)`.
    alpha_G : float or Prior, default -0.6
        −d ln φ/dM among the giants.
    alpha_2, alpha_1 : float, Prior or Shared
        The same from the turn-off to M_G = 7, and from 9 on. By default all components share
        them, under `LogUniform(-e³, -e⁻⁵)`.

    Examples
    --------
    >>> vt.FourPiece(f_G=0.005)
    FourPiece(f_G=0.005, alpha_G=-0.6, alpha_1='alpha_1', alpha_2='alpha_2', turn_off=3.1)
    """

    parameters = {
        "f_G": Uniform(0.0, 1.0),
        "alpha_G": -0.6,
        "alpha_1": Shared("alpha_1", _SLOPE_PRIOR),
        "alpha_2": Shared("alpha_2", _SLOPE_PRIOR),
    }
    typical = {"f_G": 0.005, "alpha_G": -0.6, "alpha_1": -0.12, "alpha_2": -0.25}

    def __init__(
        self, *, turn_off: float = TURN_OFF, faint_limit: float = FAINT_LIMIT, **settings: Setting
    ) -> None:
        super().__init__(**settings)
        turn_off = units.in_unit(turn_off, "mag", "turn_off")
        if not (is_number(turn_off) and turn_off < 7):
            raise InputError(f"turn_off must be a fixed magnitude below 7, not {turn_off}")
        self.edges = np.array([-np.inf, turn_off, 7.0, 9.0, _checked_limit(faint_limit)])

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {"turn_off": float(self.edges[1])} | super().form_keywords

    @override
    def pieces(self, **values: Array) -> tuple[Array, Array]:
        lower, upper, giant = -values["alpha_1"], -values["alpha_2"], -values["alpha_G"]
        # Each main sequence is scaled at M = 8 by 1/a, and a ∝ (ε − 1)/|α| for IMF slope ε.
        at_9 = np.log(lower / (1.3 - 1)) + lower
        at_7 = np.log(upper / (2.3 - 1)) - upper
        gap = (at_9 - at_7) / 2
        giants = np.log(values["f_G"] * giant) - giant * self.edges[1]
        slope = np.concatenate([giant, upper, gap, lower], -1)
        intercept = np.concatenate([giants, at_7 - 7 * upper, at_7 - 7 * gap, at_9 - 9 * lower], -1)
        dwarfs = _normalise(self.edges[1:], intercept[..., 1:], slope[..., 1:])
        intercept[..., 1:] = dwarfs + np.log1p(-values["f_G"])
        return intercept, slope


class Flexible(LuminosityFunction):
    """A luminosity function that is continuous, and log-linear between knots.

    Parameters
    ----------
    knots : list of float
        Fixed absolute magnitudes, at least 0.2 apart. The default is ten from −0.5 to 10.5.
    faint_limit : float, default 12
        The M_G at which it ends, from 12 to 20.
    smoothness : float, default 2
        Each bend's default prior is `Normal(0, smoothness)`.
    share : str, optional
        Components with the same name here have one function.
    share_from : float, optional
        A knot. Only the shape fainter than this is shared.
    anchor : {"young", "thin", "thick", "halo"}, optional
        Centre the prior of ln φ at each knot on that population's isochrones.
    anchor_width : float, default 1
        How far ln φ may stray from the anchor, as a standard deviation. All anchored functions
        may also stray together, by 1.5 times this.
    slope : float or Prior
        d ln φ/dM on the faintest piece. The default is `Normal(0, 1)`.
    bend_K : float or Prior
        How much steeper ln φ is just brighter than the knot K, for each knot but the first.
    alpha_G : float or Prior, default -0.6
        −d ln φ/dM brighter than the first knot.

    Examples
    --------
    >>> vt.Flexible([2, 5, 9], share="dwarfs", share_from=5)
    <Flexible: 3 knots from 2 to 9, shared as dwarfs>
    """

    def __init__(
        self,
        knots: Sequence[float] = (-0.5, 0.25, 1, 2.5, 3.25, 4, 5, 7, 9, 10.5),
        *,
        faint_limit: float = FAINT_LIMIT,
        smoothness: float = 2.0,
        share: str | None = None,
        share_from: float | None = None,
        anchor: str | None = None,
        anchor_width: float = 1.0,
        **settings: Setting,
    ) -> None:
        knots = units.in_unit(knots, "mag", "knots")
        share_from = units.in_unit(share_from, "mag", "share_from")
        if not (isinstance(knots, Sequence | np.ndarray) and all(map(is_number, knots))):
            raise InputError(f"knots must be a list of magnitudes, not {knots!r}")
        if len(knots) > 200:
            raise InputError(f"there are {len(knots):,} knots, and the limit is 200; use fewer")
        for name, width in {"smoothness": smoothness, "anchor_width": anchor_width}.items():
            if not (is_number(width) and width > 0):
                raise InputError(f"{name} must be a fixed number above 0, not {width!r}")
        if anchor not in (None, *POPULATIONS):
            raise InputError(f"anchor is {anchor!r}; use one of {', '.join(POPULATIONS)}, or none")
        if not (share is None or (isinstance(share, str) and share.isidentifier())):
            raise InputError(f"share must be a name, such as discs, not {share!r}")
        if share_from is not None and (share is None or share_from not in knots):
            raise InputError("share_from must be one of the knots, and needs a name under share")
        self.share = share
        if anchor:  # Only then, as a checkpoint knows its fit by these attributes.
            self.anchor, self.anchor_width = anchor, float(anchor_width)
        self.edges = np.array([-np.inf, *knots, _checked_limit(faint_limit)], dtype=float)
        if len(knots) == 0 or not np.all(np.diff(self.edges) > 0.199):
            raise InputError(
                f"knots must rise in steps of 0.2 or more towards {self.edges[-1]:g}, not {knots}"
            )
        self._bends = [f"bend_{knot:g}" for knot in knots[1:]]
        self.parameters = {
            "alpha_G": -0.6,
            "slope": Normal(0.0, 1.0),
            **{name: Normal(0.0, smoothness) for name in self._bends},
        }
        super().__init__(**settings)
        shared = [] if share is None else list(self.parameters)
        if share_from is not None:
            shared = ["slope", *self._bends[list(knots).index(share_from) :]]
        self.parameters = {
            name: Shared(f"{share}.{name}", setting)
            if name in shared and not isinstance(setting, Shared)
            else setting
            for name, setting in self.parameters.items()
        }
        # Any old population: a slow rise along the main sequence, after a step at the turn-off.
        outline = np.interp(self.edges[1:], [-10, 2.5, 4, 12, 20], [-10.5, -3, 0, 2.3, 0])
        if anchor:
            outline = log_luminosity_of(anchor, tuple(self.edges[1:]))
        slopes = np.diff(outline) / np.diff(self.edges[1:])
        self.typical = {
            "alpha_G": -0.6,
            "slope": float(slopes[-1]),
            **dict(zip(self._bends, (-np.diff(slopes)).tolist(), strict=True)),
        }

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        anchor = {"anchor": self.anchor, "anchor_width": self.anchor_width} if self.anchor else {}
        return {"knots": self.edges[1:-1].tolist()} | anchor | super().form_keywords

    def __repr__(self) -> str:
        knots, shared = self.edges[1:-1], f", shared as {self.share}" if self.share else ""
        return f"<Flexible: {len(knots)} knots from {knots[0]:g} to {knots[-1]:g}{shared}>"

    def effects_on_knots(self) -> dict[str, Array]:
        """How the slope and each bend change ln φ at each knot and at the faint limit."""
        magnitudes = self.edges[1:]
        pairs = zip([*self._bends, "slope"], magnitudes[1:], strict=True)
        return {name: np.minimum(magnitudes - knot, 0) for name, knot in pairs}

    @override
    def pieces(self, **values: Array) -> tuple[Array, Array]:
        steps = np.hstack([*(values[name] for name in self._bends), values["slope"]])
        slope = np.hstack([-values["alpha_G"], np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]])
        jumps = -np.diff(slope, axis=1) * self.edges[1:-1]
        intercept = np.cumsum(np.hstack([np.zeros_like(values["slope"]), jumps]), axis=1)
        return _normalise(self.edges, intercept, slope), slope


def _checked_limit(faint_limit: Any) -> float:
    faint_limit = units.in_unit(faint_limit, "mag", "faint_limit")
    if not (is_number(faint_limit) and FAINT_LIMIT <= faint_limit <= 20):
        raise InputError(f"faint_limit must be a fixed M_G from 12 to 20, not {faint_limit!r}")
    return float(faint_limit)


def _normalise(edges: Array, intercept: Array, slope: Array) -> Array:
    log_mass = log_linear.log_masses(np.minimum(edges, FAINT_LIMIT), intercept, slope)
    peak = log_mass.max(axis=-1, keepdims=True)
    return intercept - peak - np.log(np.exp(log_mass - peak).sum(axis=-1, keepdims=True))
