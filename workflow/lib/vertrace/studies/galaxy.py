"""A Galaxy in three dimensions with 18 free parameters, from which studies and tests draw mocks."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.component import Component
from vertrace.model.densities import Disc, Spheroid
from vertrace.model.luminosity import FAINT_LIMIT, FourPiece
from vertrace.model.model import Model
from vertrace.model.observer import Parallax, Quasars, Sun
from vertrace.model.priors import Setting, Uniform
from vertrace.survey.footprint import Footprint

WIDE = Footprint.caps("both", 30)
TRUTH = {
    **{"thin.density": 0.06, "thin.h": 0.22, "thin.scale_length": 2.6, "thin.f_G": 0.013},
    **{"thick.density": 0.008, "thick.h": 0.75, "thick.scale_length": 3.6, "thick.f_G": 0.0055},
    **{"halo.density": 8e-5, "halo.n": 2.8, "halo.q": 0.64, "halo.f_G": 0.0053},
    **{"alpha_1": -0.11, "alpha_2": -0.27, "sun.height": 0.0208},
    **{"parallax.offset": 0.01, "parallax.error_scale": 1.1, "quasars.density": 25},
}


def galaxy(faint_limit: float = FAINT_LIMIT, **halo: Setting) -> Model:
    """Two discs and a spheroid, which takes the keywords, with the paper's luminosity function."""
    parts = {
        "thin": (Disc(h=Uniform(0.1, 0.5), core=0.1), -0.60),
        "thick": (Disc(h=Uniform(0.5, 3)), -0.77),
        "halo": (Spheroid(**halo), -0.64),
    }
    return Model(
        {
            name: Component(profile, FourPiece(alpha_G=slope, faint_limit=faint_limit))
            for name, (profile, slope) in parts.items()
        },
        sun=Sun(height=Uniform(-0.1, 0.1)),
        parallax=Parallax(offset=Uniform(-0.1, 0.1), error_scale=Uniform(0.7, 2)),
        quasars=Quasars(),
    )


def truth(model: Model) -> Array:
    """The inputs, in the order of `model.names`."""
    return np.array([TRUTH[name] for name in model.names])
