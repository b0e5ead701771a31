"""The studies' Galaxy, with velocities."""

from dataclasses import replace
from functools import cache

import numpy as np

import vertrace as vt
from vertrace.model.kinematics import MOMENTS
from vertrace.studies import galaxy

PLAIN = galaxy.galaxy()
SURVEY = galaxy.WIDE, vt.Selection.from_bins([8, 20.5], [5e-5])
#: These are not their anchors', so that a fit has to find them.
TRUTH = galaxy.TRUTH | {"sun.u": 13, "sun.w": 8.5, "motion_error_scale": 1.25}
TRUTH |= {"thick.v_phi": 180, "thick.sigma_r": 55, "halo.sigma_r": 190, "halo.sigma_z": 70}


def with_motions(model, details=True):
    """Without `details`, the gradients and the tails are fixed."""

    def motion(name):
        typical = vt.Kinematics(name).typical
        fixed = {k: v for k, v in typical.items() if k not in (*MOMENTS, "error_scale")}
        return vt.Kinematics(name, **({} if details else fixed))

    parts = {name: replace(c, motion=motion(name)) for name, c in model.components.items()}
    return vt.Model(parts, sun=model.sun, parallax=model.parallax, quasars=model.quasars)


def truth(model, **changes):
    values = model.typical | TRUTH | changes
    return np.array([values[name] for name in model.names])


MOVING, SIMPLE = with_motions(PLAIN), with_motions(PLAIN, details=False)


@cache
def mock():
    """About 4,000 stars, of which one in twenty has no motion."""
    stars = vt.simulate(MOVING, truth(MOVING), *SURVEY)
    lost = np.random.default_rng(1).random(len(stars)) < 0.05
    return replace(
        stars, **{n: np.where(lost, np.nan, getattr(stars, n)) for n in ("pmra", "pmdec")}
    )
