"""A cap or the wide sky as the archive would give it, with all that has to be cut or corrected."""

import warnings

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from zero_point import zpt

import vertrace as vt
from support.data import NORTH, POLE, as_archive_rows
from vertrace._util import sky
from vertrace.catalogue.corrections import corrected_flux_excess, flux_excess_scatter
from vertrace.io.downloads.queries import SOURCES


def with_archive_columns(stars, rng):
    """Rows that pass every cut, whose parallaxes still hold the zero point."""
    good = as_archive_rows(stars)
    size = len(good)
    good = good.assign(
        ref_epoch=2016.0,
        **dict.fromkeys(["pmra", "pmdec", "pmra_error", "pmdec_error", "pmra_pmdec_corr"], np.nan),
        ruwe=rng.normal(1, 0.05, size),
        bp_rp=np.where(rng.random(size) < 0.02, np.nan, rng.lognormal(0.3, 0.3, size)),
        phot_bp_rp_excess_factor=1.25,
        classprob_dsc_combmod_quasar=0.0,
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
    return good


def with_columns_to_cut_on(stars, rng):
    """Made-up colours, motions and measures of quality, each with tails like the real ones."""
    size, rows = len(stars), as_archive_rows(stars)
    near = np.maximum(stars.parallax, np.maximum(stars.parallax_error, 0.1))
    magnitude = stars.g + 5 * np.log10(near) - 10
    colour = np.interp(magnitude, [0, 4, 7, 9, 12, 16], [1.1, 0.7, 1.3, 2, 2.9, 4])
    colour += rng.normal(0, 0.06 + 0.09 * 10 ** (0.3 * (stars.g - 20)))
    poor = (rng.random((3, size)) < 0.06) * rng.lognormal(-1, 1.2, (3, size))
    excess = rng.normal(0, flux_excess_scatter(stars.g)) + poor[1]
    pmra, pmdec = rng.normal([[-4], [-6]], 8, (2, size)) * near
    return rows.assign(
        bp_rp=colour,
        ruwe=rng.lognormal(0.02, 0.06, size) + poor[0],
        phot_bp_rp_excess_factor=excess - corrected_flux_excess(0, colour),
        pmra=pmra,
        pmdec=pmdec,
        astrometric_excess_noise=np.maximum(rng.normal(0, 2 * stars.parallax_error), 0) + poor[2],
    )


def simulated_cap(model, theta):
    """The good stars follow the selection function. The other rows add 48% to them."""
    rng = np.random.default_rng(1)
    good = with_archive_columns(vt.simulate(model, theta, NORTH, POLE, seed=1), rng)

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
            others(0.03, classprob_dsc_combmod_quasar=0.99, parallax=0.0),
            cluster,
        ],
        ignore_index=True,
    )
    return rows.assign(source_id=3_900_000_000_000_000_001 + 128 * np.arange(len(rows)))


def simulated_sky(model, theta, fraction):
    """All |b| > 25° behind dust, with clusters, and with parallaxes that are lost unevenly.

    The rows that a query for this `fraction` should not reach are copies of the others.
    """
    rng = np.random.default_rng(1)
    listed = vt.Selection.from_bins([5, 20.5, 21], [fraction, 0.9 * fraction])
    stars = vt.simulate(model, theta, vt.Footprint.caps("both", 25), listed, dust="embedded")
    rows = with_archive_columns(stars, rng)
    lost = 0.1 + 0.08 * np.sin(np.radians(2 * stars.l)) + 0.2 * (stars.g > 20) * (stars.b > 0)
    luck = rng.random(len(rows)) / lost
    rows.loc[luck < 1, "ruwe"] = 3.0
    rows.loc[luck < 0.5, ["parallax", "parallax_error", "ruwe"]] = np.nan
    # 47 Tucanae, M13, Fornax and the two Magellanic Clouds.
    for *centre, width, members in [
        (6.02, -72.08, 0.1, 200),
        (250.42, 36.46, 0.05, 100),
        (39.96, -34.5, 0.3, 100),
        (80.9, -69.8, 2, 8000),
        (13.2, -72.8, 1, 2000),
    ]:
        l, b = rng.normal(sky.to_galactic(*centre), width, (members, 2)).T
        ra, dec = sky.to_icrs(l, b)
        cluster = rows.sample(members, random_state=rng).assign(ra=ra, dec=dec, parallax=0.0)
        rows = pd.concat([rows, cluster], ignore_index=True)
    wanted = round(fraction * SOURCES)
    rows = rows.assign(b=sky.to_galactic(rows["ra"], rows["dec"])[1])
    rows["random_index"] = rng.integers(0, wanted, len(rows))
    rows = pd.concat([rows, rows.assign(random_index=wanted, dec=rows["dec"] * 0.999)])
    return rows.assign(source_id=3_900_000_000_000_000_001 + 128 * np.arange(len(rows)))
