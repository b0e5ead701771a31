"""A fit's densities in physical units, with their intervals."""

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.model.derived import number_density, surface_density
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.results.setup import Setup

THIN_DISCS = "thin_discs"
HEIGHTS = np.array([0, *np.outer([0.01, 0.1, 1, 10], [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel(), 100])


def groups_of(model: Model) -> dict[str, list[int]]:
    """The places of components that trade stars, so that only their sum is well measured."""
    thin = [i for i, name in enumerate(model.components) if name in ("young", "thin", "outer")]
    return {THIN_DISCS: thin} if len(thin) > 1 and THIN_DISCS not in model.components else {}


def intervals(samples: dict[str, Array], key: str = "parameter") -> pd.DataFrame:
    """The median and the 68% interval of each, under its name in the column `key`."""
    rows = [(name, *np.percentile(values, [50, 16, 84])) for name, values in samples.items()]
    return pd.DataFrame(rows, columns=[key, "median", "p16", "p84"])


def density_draws(setup: Setup, draws: Array, z: Array) -> Array:
    """Stars with M_G < 12 per pc³, by (draw, component, height)."""
    return number_density(Space(setup.model, setup.footprint, draws), z)


def local_densities(setup: Setup, draws: Array, masses: Array) -> pd.DataFrame:
    """Those at the Sun. `masses` holds each component's mass per star."""
    local = density_draws(setup, draws, np.zeros(1))[..., 0]
    surface = surface_density(Space(setup.model, setup.footprint, draws))
    quantities = {
        **{
            f"{name}.number_density": (local[:, i], "stars/pc3")
            for i, name in enumerate(setup.model.components)
        },
        "number_density": (local.sum(axis=1), "stars/pc3"),
        "mass_density": (local @ masses, "Msun/pc3"),
        "surface_mass_density": (surface @ masses, "Msun/pc2"),
        **{
            f"{name}.number_density": (local[:, members].sum(axis=1), "stars/pc3")
            for name, members in groups_of(setup.model).items()
        },
    }
    frame = intervals({name: values for name, (values, _) in quantities.items()}, "quantity")
    return frame.assign(unit=[unit for _, unit in quantities.values()])


def density_profile(setup: Setup, draws: Array, masses: Array) -> pd.DataFrame:
    """Stars with M_G < 12 per pc³, and solar masses per pc³, of all components together."""
    density, frame = density_draws(setup, draws, HEIGHTS), pd.DataFrame({"z": HEIGHTS})
    for prefix, values in (("", density.sum(axis=1)), ("mass_", masses @ density)):
        columns = [prefix + name for name in ("median", "p16", "p84")]
        frame[columns] = np.percentile(values, [50, 16, 84], axis=0).T
    return frame
