"""A Galaxy in three dimensions, with the values behind reference_log_density_3d.csv."""

import numpy as np

import vertrace as vt

WIDE = vt.Footprint.caps("both", 30)
TRUTH = {
    **{"thin.density": 0.06, "thin.h": 0.22, "thin.scale_length": 2.6, "thin.f_G": 0.013},
    **{"thick.density": 0.008, "thick.h": 0.75, "thick.scale_length": 3.6, "thick.f_G": 0.0055},
    **{"halo.density": 8e-5, "halo.n": 2.8, "halo.q": 0.64, "halo.f_G": 0.0053},
    **{"alpha_1": -0.11, "alpha_2": -0.27, "sun.height": 0.0208},
    **{"parallax.offset": 0.01, "parallax.error_scale": 1.1, "quasars.density": 25},
}


def galaxy(faint_limit=12, **halo):
    def component(profile, alpha_G):
        return vt.Component(profile, vt.FourPiece(alpha_G=alpha_G, faint_limit=faint_limit))

    return vt.Model(
        {
            "thin": component(vt.Disc(h=vt.Uniform(0.1, 0.5), core=0.1), -0.60),
            "thick": component(vt.Disc(h=vt.Uniform(0.5, 3)), -0.77),
            "halo": component(vt.Spheroid(**halo), -0.64),
        },
        sun=vt.Sun(height=vt.Uniform(-0.1, 0.1)),
        parallax=vt.Parallax(offset=vt.Uniform(-0.1, 0.1), error_scale=vt.Uniform(0.7, 2)),
        quasars=vt.Quasars(),
    )


def truth(model):
    return np.array([TRUTH[name] for name in model.names])


def smooth_dust(l, b, distance):
    sine = np.abs(np.sin(np.radians(b)))
    return 0.1 * (1 + 0.5 * np.cos(np.radians(l))) / sine * -np.expm1(-distance * sine / 0.125)
