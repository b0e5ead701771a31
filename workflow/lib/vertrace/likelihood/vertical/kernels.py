"""What each star says about its height, and a quadrature rule for it.

A star enters the likelihood as it would look if moved to the pole at the same height z. There it
has parallax 1/z, and M_G = modulus − 5 log10 z, where `modulus` is G − 10 + 5 log10 sin|b|.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import Model

# Parallax integrals end here, at 9e6 kpc. The giants beyond are under 1e-7 of any of them.
LOG_Z_MAX = 16.0

# A rule breaks where the kernel has fallen by this many σ from its highest allowed point.
_LEVELS = np.array([0.0, 3.0, 5.5, 8.5])


@dataclass(frozen=True)
class Kernels:
    """Gaussians in parallax that peak at 1, or their cumulative form where `one_sided`."""

    modulus: Array
    parallax: Array
    error: Array
    one_sided: Mask

    @classmethod
    def of(
        cls, modulus: Array, parallax: Array, error: Array, one_sided: bool = False
    ) -> "Kernels":
        """Kernels that are all of one kind."""
        return cls(modulus, parallax, error, np.full(len(modulus), one_sided))

    @classmethod
    def flat(cls, modulus: Array) -> "Kernels":
        """Kernels that are 1 at every distance."""
        return cls.of(modulus, np.zeros_like(modulus), np.full_like(modulus, 1e30))

    @classmethod
    def join(cls, parts: Sequence["Kernels"]) -> "Kernels":
        """All of them, in turn."""
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.modulus)

    def __getitem__(self, which: Indices | slice) -> "Kernels":
        return Kernels(*(column[which] for column in vars(self).values()))

    def parallax_at(self, magnitude: float) -> Array:
        """The parallax at which each star would have this absolute magnitude."""
        return np.exp((magnitude - self.modulus) / MAG_PER_LOG)


@dataclass(frozen=True)
class Rule:
    """One row for each interval of ln z, in order of star. None straddles a kink or an edge."""

    star: Indices
    piece: Indices
    log_z: Array
    #: Quadrature weight times kernel, over exp(`log_scale`) of the star.
    weight: Array
    log_scale: Array


def panel_width(model: Model) -> float:
    """Close knots allow steep slopes, which need narrow panels."""
    return float(min(0.7, 1.2 * np.diff(model.edges).min() / MAG_PER_LOG))


def height_edges(model: Model, kernels: Kernels, refinement: int = 1) -> Array:
    """Edges of panels in ln z: narrow where discs fall off, and wide among the far giants."""
    width = panel_width(model) / refinement
    nearest = min((kernels.modulus.min() - model.edges[-1]) / MAG_PER_LOG, 0)
    last_knot = max((kernels.modulus.max() - model.edges[1]) / MAG_PER_LOG, 4.5)
    fine = width * np.arange(np.floor(nearest / width), np.ceil(last_knot / width) + 1)
    coarse = subdivide([fine[-1] + 1, max(LOG_Z_MAX, fine[-1] + 2)], 2.0)
    return np.unique(np.hstack([fine, coarse, np.log(model.height_limits)]))


def build_rule(kernels: Kernels, log_z_edges: Array, magnitude_edges: Array, order: int) -> Rule:
    """Gauss-Legendre nodes over each kernel, on intervals that break at all the edges."""
    kinks = (kernels.modulus[:, None] - magnitude_edges[1:-1]) / MAG_PER_LOG
    largest = kernels.parallax_at(magnitude_edges[-1])
    star, low, high, offset = intervals(kernels, largest, log_z_edges, kinks)
    parallax, error = kernels.parallax[:, None], kernels.error[:, None]
    log_z, weight = gauss_legendre(low, high, order)
    log_scale = _log_shape(offset, kernels.one_sided)
    t = (np.exp(-log_z) - parallax[star]) / error[star]
    log_kernel = _log_shape(t, kernels.one_sided[star])
    weight *= np.exp(log_kernel - log_scale[star, None])
    middle = kernels.modulus[star] - MAG_PER_LOG * (low + high) / 2
    piece = np.searchsorted(magnitude_edges[1:-1], middle)
    return Rule(star, piece, log_z, weight, log_scale)


def intervals(
    kernels: Kernels, largest: Array, log_edges: Array, kinks: Array
) -> tuple[Indices, Array, Array, Array]:
    """Intervals in −ln parallax that cover each kernel, and break at the edges and its own kinks.

    Returns each one's star and its two ends. Last comes, for each star, how many σ its parallax
    lies from the range that the last edge and its `largest` parallax allow.
    """
    parallax, error, largest = kernels.parallax[:, None], kernels.error[:, None], largest[:, None]
    smallest = np.exp(-log_edges[-1])
    offset = (np.clip(parallax, smallest, largest) - parallax) / error
    reach = error * np.hypot(offset, _LEVELS)
    levels = np.hstack([parallax + reach, parallax - reach])
    levels[kernels.one_sided, len(_LEVELS) - 1] = np.inf
    levels = -np.log(np.clip(levels, smallest, largest))

    breaks = np.hstack([levels, kinks, np.tile(log_edges, (len(kernels), 1))])
    breaks = np.clip(breaks, levels.min(1, keepdims=True), levels.max(1, keepdims=True))
    breaks.sort(axis=1)
    used = breaks[:, 1:] > breaks[:, :-1]
    used[:, 0] |= ~used.any(axis=1)
    star, column = np.nonzero(used)
    return star, breaks[star, column], breaks[star, column + 1], offset[:, 0]


def _log_shape(t: Array, one_sided: Mask) -> Array:
    result = -0.5 * t * t
    if one_sided.any():
        result[one_sided] = log_ndtr(t[one_sided])
    return result
