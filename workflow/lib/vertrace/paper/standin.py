"""A GUMS-like stand-in: a Galaxy that the model cannot fit exactly, in the archive's columns.

It follows the outline in section 6 of the paper. It is not GUMS, and apart from
`LOCAL_DENSITY`, which sets the size of the sample, nothing in it was adjusted to a result.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.io import storage
from vertrace.model import isochrones
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.profiles import SOLAR_RADIUS
from vertrace.model.space import Points
from vertrace.stars import distance_modulus
from vertrace.survey.footprint import Footprint

LABEL = "GUMS-like stand-in"

#: Systems born per pc³ at the Sun, in the thin discs together.
LOCAL_DENSITY = 0.11
BINARY_SHARE = 0.35
VARIABLE_SHARE = 0.02
G_LIMIT = 21.0
_LOG_Z = np.linspace(np.log(1e-3), np.log(500), 301)


def _thin(axis_ratio: float, radius: Array, z: Array) -> Array:
    a_squared = radius**2 + (z / axis_ratio) ** 2
    return np.exp(-a_squared / 5.0**2) - np.exp(-a_squared / 3.0**2)


def _thick(height: float, length: float, radius: Array, z: Array) -> Array:
    fall = np.exp(-z / height)
    return np.exp(-radius / length) * fall / (1 + fall) ** 2  # sech²(z / 2h)


def _halo(radius: Array, z: Array) -> Array:
    return (2.2**2 + radius**2 + (z / 0.77) ** 2) ** (-3.77 / 2)


@dataclass(frozen=True)
class Ingredient:
    """Stars of one age, metallicity and shape."""

    age: float
    metallicity: float
    #: At the Sun, relative to the thin discs together.
    local_share: float
    shape: Callable[[Array, Array], Array]

    def density(self, l: Array, b: Array, z: Array) -> Array:
        """Systems born per pc³."""
        points = Points.at_height(l + 0 * b, b, z, SOLAR_RADIUS)
        radius = np.hypot(points.x, points.y)
        at_sun = self.shape(np.array(SOLAR_RADIUS), np.array(0.0))
        return LOCAL_DENSITY * self.local_share * self.shape(radius, z) / at_sun


def _thin_discs() -> list[Ingredient]:
    """Age ranges and axis ratios as in the Besançon model, born at a constant rate."""
    ages = np.array([0, 0.15, 1, 2, 3, 5, 7, 10])
    axis_ratios = np.array([0.0140, 0.0268, 0.0375, 0.0551, 0.0696, 0.0785, 0.0791])
    metallicities = [0, 0, 0, 0, 0, -0.25, -0.25]
    local = np.diff(ages) / axis_ratios
    rows = zip((ages[1:] + ages[:-1]) / 2, metallicities, local, axis_ratios, strict=True)
    return [Ingredient(age, mh, n / local.sum(), partial(_thin, q)) for age, mh, n, q in rows]


INGREDIENTS = (
    *_thin_discs(),
    Ingredient(10, -0.5, 0.08, partial(_thick, 0.400, 2.0)),
    Ingredient(12, -0.75, 0.015, partial(_thick, 0.795, 2.9)),
    Ingredient(13, -1.5, 0.002, _halo),  # GUMS's is 14 Gyr old; the isochrones end at 13
)


def write_standin(cap: str, b_min: float, rng: np.random.Generator, path: storage.PathLike) -> None:
    """Draw one cap, and store it with its label."""
    footprint, grid = Footprint.caps(cap, b_min), isochrones.embedded_grid()
    systems = pd.concat((_draw(p, footprint, grid, rng) for p in INGREDIENTS), ignore_index=True)
    prefix = f"*{cap[0].upper()}"
    name = prefix + pd.Series(np.arange(len(systems)), dtype="string").str.zfill(15)
    binary = np.isfinite(systems["g_b"])
    single = np.where(rng.random(len(systems)) < VARIABLE_SHARE, "V   ", "    ")
    rows = pd.concat(
        [
            systems.assign(source_extended_id=name + np.where(binary, "+   ", single)),
            systems.assign(source_extended_id=name + "A   ", mag_g=systems["g_a"])[binary],
            systems.assign(source_extended_id=name + "B   ", mag_g=systems["g_b"])[binary],
        ]
    )[["source_extended_id", "ra", "dec", "barycentric_distance", "mag_g"]]
    stored = pa.Table.from_pandas(rows, preserve_index=False)
    stored = stored.replace_schema_metadata({"vertrace": json.dumps({"label": LABEL})})
    with storage.atomic_path(path) as temporary:
        pyarrow.parquet.write_table(stored, temporary)


def true_density(b_min: float, cap: str, z: Array) -> Array:
    """Systems with M_G < 12 per pc³, averaged over the cap."""
    rng, grid = np.random.default_rng(0), isochrones.embedded_grid()
    l, b = Footprint.caps(cap, b_min).draw(rng, 4000)
    total = np.zeros(len(z))
    for ingredient in INGREDIENTS:
        isochrone = isochrones.nearest(grid, ingredient.age, ingredient.metallicity)
        counted = np.mean(_magnitudes(isochrone, rng, 400_000)[0] < FAINT_LIMIT)
        total += counted * ingredient.density(l, b, z[:, None]).mean(axis=1)
    return total


def _draw(
    ingredient: Ingredient, footprint: Footprint, grid: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Thin out a Poisson sample of plane layers, each as dense as the cap's densest point."""
    isochrone = isochrones.nearest(grid, ingredient.age, ingredient.metallicity)
    z = np.exp(_LOG_Z)
    slant = np.linspace(footprint.lowest_latitude, 90, 50)[:, None]
    ceiling = 1.05 * ingredient.density(np.zeros(1), slant, z).max(axis=0)
    ceiling = np.maximum(ceiling[:-1], ceiling[1:])
    counts = rng.poisson(ceiling * 1e9 * footprint.volume * np.diff(z**3) / 3)
    parts = []
    for layer in np.array_split(
        np.repeat(np.arange(len(counts)), counts), counts.sum() // 10**6 + 1
    ):
        height = rng.uniform(z[layer] ** 3, z[layer + 1] ** 3) ** (1 / 3)
        total, primary, companion = _magnitudes(isochrone, rng, len(layer))
        near = np.flatnonzero(total + distance_modulus(height) < G_LIMIT)
        l, b = footprint.draw(rng, len(near))
        distance = height[near] / np.abs(np.sin(np.radians(b)))
        modulus = distance_modulus(distance)
        keep = rng.random(len(near)) * ceiling[layer[near]] < ingredient.density(l, b, height[near])
        ra, dec = sky.to_icrs(l, b)
        columns = {"ra": ra, "dec": dec, "barycentric_distance": 1000 * distance}
        for key, magnitude in (("mag_g", total), ("g_a", primary), ("g_b", companion)):
            columns[key] = magnitude[near] + modulus
        parts.append(pd.DataFrame(columns)[keep & (columns["mag_g"] < G_LIMIT)])
    return pd.concat(parts)


def _magnitudes(
    isochrone: isochrones.Isochrone, rng: np.random.Generator, size: int
) -> tuple[Array, Array, Array]:
    """Of each system, its primary and its companion. Dead or absent stars are infinitely faint."""
    mass = isochrones.kroupa_mass(rng.random(size))
    lighter = mass * rng.uniform(0.1, 1, size)
    paired = (rng.random(size) < BINARY_SHARE) & (lighter > isochrones.LOWEST_MASS)
    primary = isochrone.magnitude_of(mass)
    companion = np.where(paired & np.isfinite(primary), isochrone.magnitude_of(lighter), np.inf)
    with np.errstate(divide="ignore"):
        total = -2.5 * np.log10(10 ** (-0.4 * primary) + 10 ** (-0.4 * companion))
    return total, primary, companion
