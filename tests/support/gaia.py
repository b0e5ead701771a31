"""A cap as the archive would give it, with all that has to be cut or corrected."""

import warnings

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from zero_point import zpt

import vertrace as vt
from support.data import NORTH, POLE, as_archive_rows
from vertrace._util import sky


def simulated_cap(model, theta):
    """The good stars follow the selection function. The other rows add 45% to them."""
    rng = np.random.default_rng(1)
    good = as_archive_rows(vt.simulate(model, theta, NORTH, POLE, seed=1))
    size = len(good)
    good = good.assign(
        ruwe=rng.uniform(0.8, 1.39, size),
        bp_rp=np.where(rng.random(size) < 0.02, np.nan, rng.uniform(0.5, 2.5, size)),
        phot_bp_rp_excess_factor=1.25,
        astrometric_params_solved=rng.choice([31, 95], size),
    )
    five = good["astrometric_params_solved"] == 31
    good["nu_eff_used_in_astrometry"] = np.where(five, rng.uniform(1.2, 1.7, size), np.nan)
    good["pseudocolour"] = np.where(five, np.nan, rng.uniform(1.3, 1.7, size))
    zpt.load_tables()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        good["parallax"] += zpt.get_zpt(
            *good[["phot_g_mean_mag", "nu_eff_used_in_astrometry", "pseudocolour"]].to_numpy().T,
            SkyCoord(good["ra"], good["dec"], unit="deg").barycentricmeanecliptic.lat.deg,
            good["astrometric_params_solved"].to_numpy(),
        )

    def others(share, **changes):
        rows = good.sample(frac=share, random_state=rng)
        ra, dec = sky.to_icrs(*NORTH.draw(rng, len(rows)))
        return rows.assign(ra=ra, dec=dec).assign(**changes)

    unsolved = dict.fromkeys(["parallax", "parallax_error", "ruwe"], np.nan)
    cluster = others(0.03, parallax=0.3)
    cluster["ra"] = 186.746 + rng.normal(0, 0.05, len(cluster))  # at the Coma Berenices dwarf
    cluster["dec"] = 23.904 + rng.normal(0, 0.05, len(cluster))
    rows = pd.concat(
        [
            good,
            others(0.30, **unsolved, astrometric_params_solved=3),
            others(0.005, phot_g_mean_mag=np.nan),
            others(0.07, ruwe=3.0, parallax=lambda rows: rows["parallax"] + 1),
            others(0.045, bp_rp=1.0, phot_bp_rp_excess_factor=6.0, parallax=0.0),
            cluster,
        ],
        ignore_index=True,
    )
    return rows.assign(source_id=3_900_000_000_000_000_001 + 128 * np.arange(len(rows)))
