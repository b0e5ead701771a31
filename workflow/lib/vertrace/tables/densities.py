"""A fit's densities in physical units, with their intervals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vertrace.arrays import Array
from vertrace.fitting import FitResult
from vertrace.inference.posterior import intervals
from vertrace.model.derived import number_density, surface_density
from vertrace.tables import common
from vertrace.tables.writing import Table, interval, parameter

_DRAWS = 2000
HEIGHTS = np.array([0, *np.outer([0.01, 0.1, 1, 10], [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel(), 100])


def local_densities(fit: FitResult, mass_per_star: Mapping[str, float]) -> pd.DataFrame:
    galaxy, masses = fit.model.at(fit.posterior.subsample(_DRAWS)), _masses(fit, mass_per_star)
    local = number_density(galaxy, fit.footprint.volume, np.zeros(1))[..., 0]
    surface = surface_density(galaxy, fit.footprint.volume)
    quantities = {
        **{
            f"{name}.number_density": (local[:, i], "stars/pc3")
            for i, name in enumerate(fit.model.components)
        },
        "number_density": (local.sum(axis=1), "stars/pc3"),
        "mass_density": (local @ masses, "Msun/pc3"),
        "surface_mass_density": (surface @ masses, "Msun/pc2"),
    }
    table = intervals({name: values for name, (values, _) in quantities.items()}, "quantity")
    return table.assign(unit=[unit for _, unit in quantities.values()])


def results_table(fit: FitResult, derived: pd.DataFrame, title: str | None) -> Table:
    """The parameters and the densities together, ready for a paper."""
    parameters = common.summary_of(fit.posterior).assign(unit="")
    data = pd.concat([parameters, derived.set_index("quantity")]).rename_axis("quantity")
    names = [
        *map(parameter, parameters.index),
        *derived["quantity"].str.replace(r"[._]", " ", regex=True),
    ]
    units = data["unit"].str.replace("pc3", "pc³").str.replace("pc2", "pc²")
    shown = pd.DataFrame({"Quantity": names, "Value": data.apply(interval, axis=1), "Unit": units})
    caption = (
        f"{f'{title}. ' if title else ''}Medians and 68% intervals from "
        f"{fit.posterior.provenance['n_stars']:,} stars. Heights are in kpc, and numbers are of "
        "stars with M_G < 12."
    )
    return Table(
        data.reset_index(), shown, caption + common.caveats([fit.posterior]), fit.posterior.label
    )


def density_profile(fit: FitResult, mass_per_star: Mapping[str, float]) -> pd.DataFrame:
    """Stars with M_G < 12 per pc³, and solar masses per pc³, of all components together."""
    galaxy = fit.model.at(fit.posterior.subsample(_DRAWS))
    density = number_density(galaxy, fit.footprint.volume, HEIGHTS)
    table = pd.DataFrame({"z": HEIGHTS})
    mass = _masses(fit, mass_per_star) @ density
    for prefix, values in (("", density.sum(axis=1)), ("mass_", mass)):
        columns = [prefix + name for name in ("median", "p16", "p84")]
        table[columns] = np.percentile(values, [50, 16, 84], axis=0).T
    return table


def _masses(fit: FitResult, mass_per_star: Mapping[str, float]) -> Array:
    return np.array(
        [mass_per_star.get(name, mass_per_star["other"]) for name in fit.model.components]
    )
