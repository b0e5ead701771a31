"""Refuse to fit stars that the survey or the model could not have produced."""

import numpy as np

from vertrace.errors import InputError
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.luminosity import largest_parallax
from vertrace.model.model import REACH


def check_sample(like: Likelihood) -> None:
    """Raise an error that counts the stars at fault, and names the first."""
    stars, model = like.stars, like.model
    faint_limit = largest_parallax(stars.g, model.edges[-1])
    z_max = max(getattr(c.profile, "z_max", np.inf) for c in model.components.values())
    faults = {"lie outside the footprint": ~like.footprint.contains(stars.l, stars.b)}
    if like.selection is not None:
        faults["lie where the selection is zero"] = like.selection(stars.l, stars.b, stars.g) == 0
    if like.selection is not None and like.selection.cuts_colour and stars.bp_rp is not None:
        faults["lack a colour within the selection's limits"] = ~like.selection.has_colour(
            stars.bp_rp
        )
    if stars.parallax_error is None:
        nearest = stars.measured_parallax
        dimming = like.dust(stars.l, stars.b, 1 / nearest) if like.dust else 0
        faults[f"have M_G > {model.edges[-1]:g}"] = nearest > faint_limit * 10 ** (dimming / 5)
        if not model.vertical:
            faults[f"lie beyond {REACH:g} kpc, where the model ends"] = nearest < 1 / REACH
    else:
        nearest = np.minimum(stars.measured_parallax + 8 * stars.parallax_error, faint_limit)
    if np.isfinite(z_max) and not model.quasars:
        faults[f"lie beyond the model's z_max of {z_max:g} kpc"] = nearest * z_max < stars.sin_b
    for fault, found in faults.items():
        if found.any():
            raise InputError(
                f"{found.sum():,} of the {len(stars):,} stars {fault}, the first at index "
                f"{found.argmax()}; remove them, or correct that limit"
            )
