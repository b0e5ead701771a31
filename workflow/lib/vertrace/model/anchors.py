"""The prior that holds flexible luminosity functions near those of isochrones.

At knot j of component k, the departure d_kj = ln φ_k(M_j) − ln φ_isochrones(M_j) is Gaussian, with

    Cov(d_kj, d_k'j') = w_k w_k' δ_jj' (1.5² + δ_kk') + δ_kk' × (a large number),

where w is `anchor_width`. So all components may depart together by 1.5 w, and each alone by w.
The last term frees each function's level, which its norm sets.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.luminosity import Flexible, LuminosityFunction
from vertrace.model.priors import Normal, Prior

_TOGETHER, _FREE_LEVEL = 1.5, 100.0


def anchor_terms(
    functions: Sequence[LuminosityFunction],
    slots: Sequence[Mapping[str, str]],
    priors: Mapping[str, Prior],
    constants: Mapping[str, float],
) -> tuple[Array, Array] | None:
    """A and b, such that the anchors add −|A θ − b|²/2 to ln prior. None if there are no anchors.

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
        return None
    component, knot, width = np.transpose(labels)
    same = component == component[:, None]
    covariance = np.outer(width, width) * (knot == knot[:, None]) * (_TOGETHER**2 + same)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + _FREE_LEVEL**2 * same))
    return whiten @ np.vstack(designs), whiten @ np.hstack(targets)
