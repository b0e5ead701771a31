"""A Galaxy with every shape, and maps of counts from it."""

import numpy as np
import pandas as pd

import vertrace as vt
from vertrace._util import sky
from vertrace.catalogue.count_maps import CountMap
from vertrace.likelihood.maps import MapModel
from vertrace.model.space import Space
from vertrace.studies import galaxy
from vertrace.survey.dust import as_dust

SKY = vt.Footprint.caps("both", 20)
SHAPES = {
    **{"thick.flare": 0.04, "thick.bend": 0.04, "warp": 0.2, "warp_radius": 8.5},
    **{"halo.n_inner": 2.0, "halo.n_outer": 3.9, "halo.q_slope": 0.2},
    **{"halo.stretch": -0.15, "halo.shear": 0.12, "halo.pitch": 25, "halo.roll": -6},
}


def shaped(lumpiness=None):
    """Its priors are wide, about no such shapes."""
    plain, zero = galaxy.galaxy(), vt.Normal
    warp = {
        "warp": vt.Shared("warp", zero(0, 0.2)),
        "warp_radius": vt.Shared("warp_radius", vt.Normal(9, 1.5)),
    }
    thick = vt.Disc(h=vt.Uniform(0.5, 3), flare=zero(0, 0.1), bend=zero(0, 0.05))
    slopes = {"n_inner": vt.Normal(2.8, 1), "n_outer": vt.Normal(2.8, 1), "q_slope": zero(0, 0.2)}
    turns = {
        "stretch": zero(0, 0.2),
        "shear": zero(0, 0.2),
        "pitch": zero(0, 15),
        "roll": zero(0, 15),
    }
    profiles = {
        "thin": vt.Deformed(plain.components["thin"].profile, **warp),
        "thick": vt.Deformed(thick, **warp),
        "halo": vt.Deformed(vt.Spheroid(**slopes, r_break=20), **turns),
    }
    parts = {
        name: vt.Component(profiles[name], c.luminosity) for name, c in plain.components.items()
    }
    return vt.Model(
        parts, sun=plain.sun, parallax=plain.parallax, quasars=plain.quasars, lumpiness=lumpiness
    )


def truth(model, **changes):
    values = model.typical | galaxy.TRUTH | SHAPES | changes
    values = {
        "lumpiness.scatter": 0.001,
        "lumpiness.by_latitude": 0,
        "lumpiness.by_magnitude": 0,
    } | values
    return np.array([values[name] for name in model.names])


def counted(stars, nside, g_step=2, colour_step=None):
    """As the manual's query groups them."""
    groups = {
        "pixel": sky.pixel_of(stars.l, stars.b, 12 * nside**2),
        "g_min": stars.g // g_step * g_step,
    }
    if colour_step:
        groups["bp_rp_min"] = stars.bp_rp // colour_step * colour_step
    rows = pd.DataFrame(groups).value_counts(dropna=False, sort=False).reset_index()
    rows["g_max"] = rows["g_min"] + g_step
    return rows.assign(bp_rp_max=rows["bp_rp_min"] + colour_step) if colour_step else rows


def drawn_map(model, theta, fraction, rng, dust=None, scatter=1e-6):
    """Too many sources to draw one by one. It is integrated at nside 16, and lumpy at nside 4."""
    g, nside = np.arange(10.0, 21, 2), 16
    pixels = np.arange(12 * nside**2)
    pixels = pixels[np.abs(sky.pixel_directions(pixels, nside, "icrs")[:, 2]) > 0.3]
    whole = CountMap(
        "",
        nside,
        "icrs",
        pixels,
        fraction,
        g,
        np.array([-np.inf, np.inf]),
        np.ones((5, 1)),
        np.empty(0),
    )
    expected = MapModel(model, whole, as_dust(dust), nside).expected(Space(model, SKY, theta))
    lumps = rng.gamma(scatter**-2, scatter**2, (192, 5))[pixels // 16]
    pixel, g_min = np.meshgrid(pixels, g[:-1], indexing="ij")
    columns = {
        "pixel": pixel,
        "g_min": g_min,
        "g_max": g_min + 2,
        "count": rng.poisson(expected * lumps),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
