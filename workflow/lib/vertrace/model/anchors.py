"""The priors that hold luminosity functions and colour sequences near those of isochrones.

At knot j of component k, the departure d_kj = ln φ_k(M_j) − ln φ_isochrones(M_j) is Gaussian, with

    Cov(d_kj, d_k'j') = w_k w_k' δ_jj' (1.5² + δ_kk') + δ_kk' × (a large number),

where w is `anchor_width`. So all components may depart together by 1.5 w, and each alone by w.
The last term frees each function's level, which its norm sets.

Each curve of a colour sequence departs from its isochrones as a Gaussian process, with

    Cov(d_kj, d_k'j') = w_k w_k' [(together² + δ_kk' alone²) exp(−(M_j − M_j')²/2L²)
                                   + δ_kk' δ_jj' per_knot²].
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.colours import CURVES, ColourSequence
from vertrace.model.luminosity import Flexible, LuminosityFunction
from vertrace.model.priors import Normal, Prior

_TOGETHER, _FREE_LEVEL = 1.5, 100.0


def luminosity_terms(
    functions: Sequence[LuminosityFunction],
    slots: Sequence[Mapping[str, str]],
    priors: Mapping[str, Prior],
    constants: Mapping[str, float],
) -> list[tuple[Array, Array]]:
    """A and b, such that the anchors add −|A θ − b|²/2 to ln prior, if there are any.

    A has the shape (knots of all anchored functions, parameters). `slots` gives each function's
    full names for its parameters. One whose prior is not `Normal` counts at its value in
    `constants`, so that the product of the priors stays a Gaussian.
    """
    names, designs, targets, labels = list(priors), [], [], []
    for index, (function, slot) in enumerate(zip(functions, slots, strict=True)):
        if not (isinstance(function, Flexible) and function.anchor):
            continue
        knots = function.edges[1:]
        design, target = np.zeros((len(knots), len(names))), np.zeros(len(knots))
        for name, effect in function.effects_on_knots().items():
            target += effect * function.typical[name]
            if isinstance(priors.get(slot[name]), Normal):
                design[:, names.index(slot[name])] += effect
            else:
                target -= effect * constants[slot[name]]
        designs.append(design)
        targets.append(target)
        labels += [(index, knot, function.anchor_width) for knot in knots]
    if not designs:
        return []
    component, knot, width = np.transpose(labels)
    same = component == component[:, None]
    covariance = np.outer(width, width) * (knot == knot[:, None]) * (_TOGETHER**2 + same)
    return [_whitened(np.vstack(designs), np.hstack(targets), covariance + _FREE_LEVEL**2 * same)]


def colour_terms(
    sequences: Sequence[ColourSequence],
    slots: Sequence[Mapping[str, str]],
    priors: Mapping[str, Prior],
) -> list[tuple[Array, Array]]:
    """Likewise, for each curve. A value whose prior is not `Normal` is left out."""
    terms, names = [], list(priors)
    for title, curve in CURVES.items():
        held = [
            (names.index(slot[name]), own.typical[name], index, knot, own.anchor_width)
            for index, (own, slot) in enumerate(zip(sequences, slots, strict=False))
            for knot in curve.knots
            if isinstance(priors.get(slot[name := f"{title}_{knot:g}"]), Normal)
        ]
        # A value that two components share is held once.
        if held := list({entry[0]: entry for entry in held}.values()):
            column, target, component, knot, width = np.transpose(held)
            smooth = np.exp(-(((knot - knot[:, None]) / curve.length) ** 2) / 2)
            smooth *= curve.together**2 + curve.alone**2 * (component == component[:, None])
            covariance = np.outer(width, width) * (smooth + curve.per_knot**2 * np.eye(len(held)))
            terms.append(_whitened(np.eye(len(names))[column.astype(int)], target, covariance))
    return terms


def _whitened(design: Array, target: Array, covariance: Array) -> tuple[Array, Array]:
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    return whiten @ design, whiten @ target
