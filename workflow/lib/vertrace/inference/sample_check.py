"""Refuse to fit stars that the survey or the model could not have produced."""

import numpy as np

from vertrace.errors import InputError
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.luminosity import FAINT_LIMIT, largest_parallax


def check_sample(like: Likelihood) -> None:
    """Raise an error that counts the stars at fault, and names the first."""
    stars, faint_limit = like.stars, largest_parallax(like.stars.g)
    z_max = max(component.profile.z_max for component in like.model.components.values())
    faults = {"lie outside the footprint": ~like.footprint.contains(stars.l, stars.b)}
    if like.selection is not None:
        faults["lie where the selection is zero"] = like.selection(stars.l, stars.b, stars.g) == 0
    if stars.parallax_error is None:
        nearest = stars.measured_parallax
        faults[f"have M_G > {FAINT_LIMIT:g}"] = nearest > faint_limit
    else:
        nearest = np.minimum(stars.measured_parallax + 8 * stars.parallax_error, faint_limit)
    if np.isfinite(z_max):
        faults[f"lie beyond the model's z_max of {z_max:g} kpc"] = nearest * z_max < stars.sin_b
    for fault, found in faults.items():
        if found.any():
            raise InputError(
                f"{found.sum():,} of the {len(stars):,} stars {fault}, the first at index "
                f"{found.argmax()}; remove them, or correct that limit"
            )
