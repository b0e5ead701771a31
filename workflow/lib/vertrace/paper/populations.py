"""Section 4.1: the mock's inputs, derived from isochrones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from vertrace._util.arrays import Array
from vertrace.config.settings import IsochroneSettings
from vertrace.model import isochrones
from vertrace.model.derived import number_density
from vertrace.model.luminosity import FAINT_LIMIT, TURN_OFF
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.footprint import Footprint


@dataclass(frozen=True)
class Population:
    """The stars of one isochrone."""

    isochrone: isochrones.Isochrone
    mass_density: float
    #: Those with M_G < 12, with shares that sum to one.
    stars: pd.DataFrame
    #: Of all living stars, per star with M_G < 12.
    mass_per_star: float

    @property
    def mean_mass(self) -> float:
        """Their mean initial mass."""
        return float(self.stars["share"] @ self.stars["initial_mass"])

    @property
    def giants(self) -> pd.DataFrame:
        """Those brighter than the turn-off."""
        return self.stars[self.stars["magnitude"] < TURN_OFF]


def load_populations(section: IsochroneSettings) -> dict[str, Population]:
    """Each on its nearest isochrone."""
    grid = isochrones.read_grid(section.source)
    populations: dict[str, Population] = {}
    for name, given in section.populations.items():
        isochrone = isochrones.nearest(grid, given["age"], given["metallicity"])
        living = isochrone.population()
        counted = living[living["magnitude"] < FAINT_LIMIT]
        total = counted["share"].sum()
        populations[name] = Population(
            isochrone,
            given["mass_density"],
            counted.assign(share=counted["share"] / total),
            living["share"] @ living["mass"] / total,
        )
    return populations


def derive_inputs(
    populations: Mapping[str, Population], shapes: Mapping[str, float]
) -> dict[str, float]:
    """`shapes` gives thin.h, thick.h and halo.n. The weights sum to one."""
    derived = {name: shapes[name] for name in ("thin.h", "thick.h", "halo.n")}
    for name, population in populations.items():
        giants = population.giants
        depth = np.average(TURN_OFF - giants["magnitude"], weights=giants["share"])
        derived |= {
            f"{name}.mean_mass": population.mean_mass,
            f"{name}.f_G": float(giants["share"].sum()),
            f"{name}.alpha_G": float(-1 / depth),  # the likeliest slope of an exponential
            f"{name}.w": 1.0,
        }
    local = np.array([p.mass_density / p.mean_mass for p in populations.values()])
    model = Model.paper()

    def theta(slopes: Array) -> Array:
        values = derived | {"alpha_1": slopes[0], "alpha_2": slopes[1]}
        return np.array([values[name] for name in model.names])

    # The main sequence is fitted to the mixture near the Sun, which the thin disc dominates.
    mixture = pd.concat(
        p.stars.assign(share=p.stars["share"] * n)
        for p, n in zip(populations.values(), local, strict=True)
    )
    dwarfs = mixture[mixture["magnitude"] > TURN_OFF]
    magnitude, share = dwarfs["magnitude"].to_numpy(), dwarfs["share"].to_numpy()
    best = minimize(
        lambda x: -model.at(theta(-np.exp(x))).log_luminosity(magnitude)[0, 0] @ share,
        np.log([0.2, 0.2]),
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-12},
    )
    slopes = -np.exp(best.x)
    weights = (
        local / number_density(Space(model, Footprint.caps(), theta(slopes)), np.zeros(1))[0, :, 0]
    )
    derived |= {
        f"{name}.w": w / weights.sum() for name, w in zip(populations, weights, strict=True)
    }
    return derived | {"alpha_1": float(slopes[0]), "alpha_2": float(slopes[1])}
