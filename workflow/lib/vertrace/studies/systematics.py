"""Break one assumption in a mock, fit the paper's model, and see what moves.

Each mock and all its broken versions are made from the same random numbers, so most of the noise
cancels in the difference of their fits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace._util.seeds import random_stream
from vertrace.config.settings import SystematicsSettings
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.starts import modes_from
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model import log_linear
from vertrace.model.densities import Disc, Spheroid
from vertrace.model.luminosity import FourPiece
from vertrace.model.model import Model
from vertrace.model.profiles import SOLAR_RADIUS
from vertrace.model.space import Points
from vertrace.results import summaries
from vertrace.results.table import Cell, Table
from vertrace.stars import Stars, distance_modulus
from vertrace.survey.dust import in_front
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

EFFECTS = {
    "sun_height": "Sun's height",
    "dust": "Dust",
    "g_error": "Errors in G",
    "zero_point": "Zero point",
    "turn_off": "Turn-off",
    "radial": "Radial gradients",
    "oblate_halo": "Oblate halo",
}
# Stars are drawn this much too densely, and then thinned to each version's density.
_EXCESS = 2.0


@dataclass(frozen=True)
class _Draws:
    """Every random number behind a mock."""

    component: Array
    l: Array
    b: Array
    z: Array
    magnitude_quantile: Array
    thinning: Array
    selection: Array
    g_noise: Array
    parallax_noise: Array


def versions(
    inputs: Array,
    sizes: SystematicsSettings,
    survey: tuple[Footprint, Selection, Spread],
    rng: np.random.Generator,
) -> Iterator[tuple[str, Stars]]:
    """The baseline, and then one sample for each effect."""
    footprint, selection, spread = survey
    model = Model.paper()
    draws = _draw(model, inputs, footprint, rng)
    distance = draws.z / np.abs(np.sin(np.radians(draws.b)))
    true_g = _magnitudes(model, inputs, draws) + distance_modulus(distance)

    def observe(g: Array = true_g, density: Array | float = 1.0, offset: float = 0.0) -> Stars:
        seen = np.flatnonzero(draws.thinning * _EXCESS < density)
        seen = seen[draws.selection[seen] < selection(draws.l[seen], draws.b[seen], g[seen])]
        l, b = draws.l[seen], draws.b[seen]
        error = spread(l, b, g[seen])
        parallax = 1 / distance[seen] + error * draws.parallax_noise[seen] + offset
        return Stars(l=l, b=b, g=g[seen], parallax=parallax, parallax_error=error)

    values = dict(zip(model.names, inputs, strict=True))
    points = Points.at_height(draws.l, draws.b, draws.z, SOLAR_RADIUS)

    def log_density(x: Array, y: Array, z: Array, axis_ratio: float = 1) -> Array:
        shapes = [
            Disc().log_density(x, y, z, values[f"{name}.h"], np.zeros(1), np.array(length))
            for name, length in sorted(sizes.scale_lengths.items(), reverse=True)  # thin, thick
        ]
        shapes.append(
            Spheroid().log_density(x, y, z, values["halo.n"], np.array(axis_ratio, float))
        )
        return np.choose(draws.component.astype(int), shapes)

    overhead = np.full(1, -SOLAR_RADIUS), np.zeros(1)

    def relative(log_changed: Array) -> Array:
        """To the paper's model at the same height."""
        return np.exp(log_changed - log_density(*overhead, draws.z))

    yield "baseline", observe()
    yield (
        "sun_height",
        observe(density=relative(log_density(*overhead, draws.z + sizes.sun_height))),
    )
    dust = sizes.dust
    column = in_front(draws.z, dust["height"]) * distance / draws.z
    yield "dust", observe(true_g + dust["extinction"] * column)
    g_error = sizes.g_error * 10 ** (0.26 * (np.clip(true_g, 15, 22) - 20))
    yield "g_error", observe(true_g + g_error * draws.g_noise)
    yield "zero_point", observe(offset=sizes.zero_point)

    def moved(settings: Any) -> FourPiece:
        return FourPiece(turn_off=sizes.turn_off, **settings)

    shifted = Model(
        {
            name: replace(c, luminosity=moved(c.luminosity.parameters))
            for name, c in model.components.items()
        }
    )
    yield "turn_off", observe(_magnitudes(shifted, inputs, draws) + distance_modulus(distance))
    yield "radial", observe(density=relative(log_density(points.x, points.y, draws.z)))
    flattened = log_density(*overhead, draws.z, sizes.halo_axis_ratio)
    yield "oblate_halo", observe(density=relative(flattened))


def _draw(model: Model, inputs: Array, footprint: Footprint, rng: np.random.Generator) -> _Draws:
    galaxy = model.at(inputs)
    counts = rng.poisson(_EXCESS * galaxy.weights[0])
    profiles = map(galaxy.profile_at, range(len(counts)))
    z = [
        profile.draw(rng, count, **values)
        for (profile, values), count in zip(profiles, counts, strict=True)
    ]
    size = counts.sum()
    return _Draws(
        np.repeat(np.arange(len(counts), dtype=float), counts),
        *footprint.draw(rng, size),
        np.hstack(z),
        *rng.random((3, size)),
        *rng.standard_normal((2, size)),
    )


def _magnitudes(model: Model, inputs: Array, draws: _Draws) -> Array:
    galaxy, result = model.at(inputs), np.empty(len(draws.z))
    for i, pieces in enumerate(zip(galaxy.intercept[0], galaxy.slope[0], strict=True)):
        chosen = draws.component == i
        result[chosen] = log_linear.draw(galaxy.edges, *pieces, draws.magnitude_quantile[chosen])
    return result


def fit_versions(
    seed: int,
    sizes: SystematicsSettings,
    inputs: Array,
    selection: Selection,
    spread: Spread,
    mocks: Iterable[int],
) -> pd.DataFrame:
    """The posterior's mode for each mock and version, with its Laplace error."""
    # One cap, because the Sun's height would nearly cancel between the two.
    model, footprint, rows = Model.paper(), Footprint.caps("north", 80), []
    for index in mocks:
        log.info("Mock %d", index)
        rng, start = random_stream(seed, "systematics", index), model.prior.to_fitted(inputs)
        for effect, stars in versions(inputs, sizes, (footprint, selection, spread), rng):
            posterior = LogPosterior(
                Likelihood(model, stars, footprint, selection, threads=1).product
            )
            (mode,) = modes_from(posterior, start[None])
            theta, _, x_by_y = posterior.linearised(mode.y)
            x, error = model.prior.to_fitted(theta), np.linalg.norm(x_by_y.T @ mode.scale, axis=1)
            start = x if effect == "baseline" else start
            points = model.prior.to_natural(x + np.outer([0, -1, 1], error))
            fit = summaries.in_log_weights(pd.DataFrame(points.T, model.names))
            sigma = (fit[2] - fit[1]).abs() / 2
            rows.append(
                pd.DataFrame({"mock": index, "effect": effect, "mode": fit[0], "sigma": sigma})
            )
    return pd.concat(rows).rename_axis("parameter").reset_index()


def bias_table(fits: pd.DataFrame) -> Table:
    """The mean change of each parameter under each effect."""
    baseline = fits[fits["effect"] == "baseline"].drop(columns="effect")
    pairs = fits[fits["effect"] != "baseline"].merge(
        baseline, on=["mock", "parameter"], suffixes=("", "_baseline")
    )
    data = (
        pairs.assign(change=pairs["mode"] - pairs["mode_baseline"])
        .groupby(["effect", "parameter"], sort=False)
        .agg(
            n_mocks=("mock", "size"),
            bias=("change", "mean"),
            bias_error=("change", "sem"),
            statistical_error=("sigma_baseline", "median"),
        )
        .reset_index()
    )

    def cell(row: pd.Series) -> Cell:
        bias, error = (row[key] / row["statistical_error"] for key in ("bias", "bias_error"))
        text = f"{bias:+z.2f} ± {error:.2f}"
        return Cell(text.replace("-", "−"), "$" + text.replace("±", r"\pm") + "$")

    by_effect = {key: rows.set_index("parameter") for key, rows in data.groupby("effect")}
    shown = summaries.side_by_side(
        {"σ": by_effect["dust"]["statistical_error"].map("{:.2g}".format)}
        | {title: by_effect[key].apply(cell, axis=1) for key, title in EFFECTS.items()}
    )
    caption = (
        "The bias of each parameter when one assumption is broken, in units of σ, one mock's "
        f"statistical error. It is the mean change of the mode over {fits['mock'].nunique()} mocks "
        "of the north cap, with its standard error. The keys under systematics size the effects."
    )
    return Table(data, shown, caption)
