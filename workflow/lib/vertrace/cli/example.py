"""`vertrace example`: a small simulated catalogue, as the Gaia archive would give it."""

import contextlib
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.catalogue.corrections import (
    corrected_flux_excess,
    flux_excess_scatter,
    lindegren_zero_point,
)
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.mock.sample import simulate
from vertrace.model.colours import ColourSequence
from vertrace.model.kinematics import Kinematics
from vertrace.model.model import Model
from vertrace.planning import loading, plan
from vertrace.results import labels
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import SOURCES_COMPLETE_TO, Selection

_NOTICE = "# Simulated by `vertrace example`. These are not Gaia's stars.\n"
_TRUTHS = ("truth.csv", "true_velocities.csv")
_CAP = {
    **{"thin.w": 180_000, "thin.h": 0.25, "thin.f_G": 0.017},
    **{"thick.w": 640_000, "thick.h": 0.7, "thick.f_G": 0.003},
    **{"halo.w": 3_100_000, "halo.n": 3.5, "halo.f_G": 0.007, "alpha_1": -0.1, "alpha_2": -0.3},
}
_WIDE = {
    **{"young.density": 0.015, "young.h": 0.08, "young.core": 0.12, "young.scale_length": 2.2},
    **{"thin.density": 0.05, "thin.h": 0.24, "thin.core": 0.2, "thin.scale_length": 3.0},
    **{"thick.density": 0.005, "thick.h": 0.75, "thick.core": 0.5, "thick.scale_length": 2.2},
    **{"halo.density": 7e-5, "halo.n": 2.5, "halo.q": 0.75, "sun.height": 0.015},
    **{"parallax.offset": 0.01, "parallax.error_scale": 1.15, "quasars.density": 30},
}
_MOTIONS = {
    **{"thick.v_phi": 200, "thick.sigma_r": 58, "thick.sigma_phi": 42, "thick.sigma_z": 38},
    **{"halo.v_phi": 10, "halo.sigma_r": 170, "halo.sigma_phi": 75, "halo.sigma_z": 80},
    **{"sun.u": 12, "sun.w": 8, "motion_error_scale": 1.15},
}


def example_galaxy(wide: bool) -> tuple[Model, Array]:
    """The preset or the paper's model, and the true values of its parameters."""
    model = Model.milky_way() if wide else Model.paper()
    values = model.typical | _CAP
    if wide:
        # The luminosity functions are not the anchors' own, so that the fit has to find them.
        free = {name: {"luminosity": {"anchor": None}} for name in model.components}
        settings = loading.load({"preset": "milky_way", "model": {"components": free}})
        values = Model.from_config(settings.model).typical | _WIDE
    return model, np.array([values[name] for name in model.names])


def write_example(folder: Path, wide: bool) -> str:
    """Write the stars, their config and their true values. Returns what to tell the user."""
    names = "stars.csv", "config.yaml", *_TRUTHS
    stars, config, truth, velocities = (folder / name for name in names)
    for file in (stars, config, truth, *[velocities] * wide):
        if file.exists() and not _is_ours(file):
            raise InputError(
                f"{file}: it is not an example's, and would be lost; use another folder"
            )
    changes = _config(wide)
    fit = plan.catalogue_fits(loading.load(changes), "example")[plan.MAIN_MODEL]
    listed = Selection.from_bins([5, SOURCES_COMPLETE_TO], [changes["selection"]["fraction"]])
    model, theta = example_galaxy(wide)
    footprint = Footprint.from_config(fit.footprint)
    drawn = _with_traits(model, theta) if wide else (model, theta)
    rows = _archive_rows(simulate(*drawn, footprint, listed, dust=fit.dust))
    values = pd.DataFrame({"parameter": model.names, "value": theta.round(10)})

    storage.write_text(stars, _NOTICE + rows.to_csv(index=False, float_format="%.9g"))
    storage.write_text(config, _NOTICE + yaml.safe_dump(changes, sort_keys=False))
    storage.write_text(truth, _NOTICE + values.to_csv(index=False))
    if wide:
        values = pd.DataFrame({"parameter": drawn[0].names, "value": drawn[1]})
        moving = values["parameter"].map(labels.unit).eq("km/s") & values.index.isin(
            drawn[0].structural
        )
        storage.write_text(velocities, _NOTICE + values[moving].to_csv(index=False))
    options = [stars, "--config", config, "--out", folder / "fit"]
    return (
        f"Wrote {len(rows):,} simulated sources, which are not Gaia's, to {stars}.\n"
        f"The values that made them are in {truth}. To fit them:\n\n"
        f"    {os.environ.get('VERTRACE_COMMAND', 'vertrace')} fit {shlex.join(map(str, options))}"
    )


def truth_of(files: Sequence[str]) -> dict[str, float]:
    """The values that made an example's stars, if those are the only file."""
    folder = Path(files[0]).parent
    values: dict[str, float] = {}
    if len(files) == 1 and _is_ours(Path(files[0])):
        for file in filter(_is_ours, (folder / name for name in _TRUTHS)):
            with contextlib.suppress(ValueError, KeyError):  # if it was edited
                values |= (
                    pd.read_csv(file, comment="#", index_col="parameter")["value"]
                    .astype(float)
                    .to_dict()
                )
    return values


def _is_ours(file: Path) -> bool:
    with contextlib.suppress(OSError), file.open("rb") as content:
        return content.read(len(_NOTICE)) == _NOTICE.encode()
    return False


def _with_traits(model: Model, theta: Array) -> tuple[Model, Array]:
    """The same Galaxy, with colours and motions that are not quite those of their anchors."""
    parts = {
        name: replace(component, colour=ColourSequence(name), motion=Kinematics(name))
        for name, component in model.components.items()
    }
    whole = Model(parts, sun=model.sun, parallax=model.parallax, quasars=model.quasars)
    values = whole.typical | _MOTIONS | dict(zip(model.names, theta, strict=True))
    return whole, np.array([values[name] + 0.08 * (".dwarfs_" in name) for name in whole.names])


def _config(wide: bool) -> dict[str, Any]:
    own: dict[str, Any] = {"footprint": {"caps": "north", "b_min": 80}}
    if wide:
        own = {
            "preset": "milky_way",
            "footprint": {"caps": "both", "b_min": 30},
            "inference": {"sampler": "laplace"},
        }
    return own | {
        "selection": {"source": "catalogue", "fraction": 0.0005 if wide else 0.05},
        "catalogue": {"label": "Simulated stars"},
    }


def _archive_rows(stars: Stars) -> pd.DataFrame:
    """With the zero point left in, and with some solutions poor and some without a parallax."""
    assert stars.parallax is not None
    rng, size = np.random.default_rng(1), len(stars)
    ra, dec = sky.to_icrs(stars.l, stars.b)
    solved, colour = rng.choice([31, 95], size), rng.uniform(1.3, 1.7, size)
    nu_eff, pseudocolour = (np.where(solved == kind, colour, np.nan) for kind in (31, 95))
    latitude = sky.ecliptic_latitude(stars.l, stars.b)
    zero_point = lindegren_zero_point(stars.g, nu_eff, pseudocolour, latitude, solved)[0]
    luck = rng.random(size) / np.interp(stars.g, [12, 19, 20.5], [0.2, 0.04, 0.08])
    bp_rp, scatter = rng.lognormal(0.3, 0.3, size), rng.normal(0, flux_excess_scatter(stars.g))
    bp_rp = bp_rp if stars.bp_rp is None else stars.bp_rp
    rows = pd.DataFrame(
        {
            "source_id": 1 + np.arange(size),
            "ra": ra,
            "dec": dec,
            "phot_g_mean_mag": stars.g,
            "parallax": stars.parallax + zero_point,
            "parallax_error": stars.parallax_error,
            "ruwe": np.where(luck < 1, 1.4 + rng.exponential(1, size), rng.normal(1, 0.05, size)),
            "bp_rp": bp_rp,
            "phot_bp_rp_excess_factor": scatter - corrected_flux_excess(0 * bp_rp, bp_rp),
            "classprob_dsc_combmod_quasar": 0.0,
            "nu_eff_used_in_astrometry": nu_eff,
            "pseudocolour": pseudocolour,
            "astrometric_params_solved": np.where(luck < 0.3, 3, solved),
            "ref_epoch": 2016.0,
        }
    )
    motions = {name: value for name, value in stars.columns().items() if name.startswith("pm")}
    if motions:
        motions["pmra_pmdec_corr"] = np.zeros(size)
    unsolved = ["parallax", "parallax_error", "ruwe", "nu_eff_used_in_astrometry", "pseudocolour"]
    rows = rows.assign(**motions)
    rows.loc[luck < 0.3, [*unsolved, *motions]] = np.nan
    return rows
