"""`simulate`, and the three steps of the paper's mock: draw, select, observe."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vertrace.config.sections import DEFAULT_SEED
from vertrace.errors import InputError
from vertrace.forward.observables import observables_of
from vertrace.forward.observables.parallax import Parallax
from vertrace.mock.visible import draw_visible
from vertrace.model import log_linear
from vertrace.model.galaxy import Galaxy
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.stars import Stars, distance_modulus
from vertrace.survey.dust import Dust, as_dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import EVERYTHING, Selection
from vertrace.survey.spread import Spread

# Up to this many stars, drawing them all is as quick as drawing only the visible ones.
_FEW = 1e7


def draw(
    model: Model,
    theta: ArrayLike,
    footprint: Footprint,
    rng: np.random.Generator,
    size: int | None = None,
) -> Stars:
    """An exact draw of a plane-parallel model: of `size` stars, or else of a Poisson number."""
    galaxy = _galaxy(model, theta)
    weights = galaxy.weights[0] * galaxy.stars_per_counted()[0]
    counts = (
        rng.poisson(weights) if size is None else rng.multinomial(size, weights / weights.sum())
    )
    heights, magnitudes = [], []
    for i, ((profile, values), count) in enumerate(zip(galaxy.profiles, counts, strict=True)):
        heights.append(profile.draw(rng, count, **{k: v[0, 0] for k, v in values.items()}))
        pieces = galaxy.intercept[0, i], galaxy.slope[0, i]
        magnitudes.append(log_linear.draw(galaxy.edges, *pieces, rng.random(count)))
    order = rng.permutation(counts.sum())
    l, b = footprint.draw(rng, len(order))
    distance = np.hstack(heights)[order] / np.abs(np.sin(np.radians(b)))
    g = np.hstack(magnitudes)[order] + distance_modulus(distance)
    return Stars(l=l, b=b, g=g, distance=distance)


def select(stars: Stars, selection: Selection, rng: np.random.Generator) -> Stars:
    """Keep each star with its selection probability."""
    return stars[rng.random(len(stars)) < selection(stars.l, stars.b, stars.g)]


def observe(stars: Stars, spread: Spread, rng: np.random.Generator) -> Stars:
    """Replace the distances by noisy parallaxes."""
    error = spread(stars.l, stars.b, stars.g)
    parallax = rng.normal(stars.measured_parallax, error)
    return replace(stars, distance=None, parallax=parallax, parallax_error=error)


def simulate(
    model: Model,
    theta: ArrayLike,
    footprint: Footprint,
    selection: Selection | None = None,
    *,
    dust: Any = None,
    parallax_errors: bool = True,
    seed: int = DEFAULT_SEED,
) -> Stars:
    """Draw a sample of stars from a model, as Gaia would see it.

    Parameters
    ----------
    model : Model
    theta : array
        Its parameters, in the order of `model.names`.
    footprint : Footprint
    selection : Selection, optional
        None keeps every star, however faint, and is only for a vertical model without quasars.
    dust : str, Path, dict or callable, optional
        As for `Likelihood`.
    parallax_errors : bool, default True
        Give the stars parallaxes with EDR3's errors. If False they have their exact distances.
    seed : int, default 1

    Returns
    -------
    Stars
        A Poisson number of them, with their `true_distance` and `a_g`.
        They have a `bp_rp` if the model has colours, and proper motions
        with EDR3's errors if it has motions.

    Examples
    --------
    >>> disc = vt.Model({"disc": vt.Component(vt.Exponential(h=0.3))})
    >>> stars = vt.simulate(disc, [1000, 0.005, -0.11, -0.25], vt.Footprint.caps("north"))
    >>> 900 < len(stars) < 1100
    True
    """
    rng, dust, galaxy = np.random.default_rng(seed), as_dust(dust), _galaxy(model, theta)
    model.check_observable(selection is not None, parallax_errors)
    model.check_colours(selection is not None and selection.cuts_colour)
    if (
        model.plane_parallel
        and dust is None
        and (selection is None or galaxy.weights.sum() <= _FEW)
    ):
        stars = draw(model, theta, footprint, rng)
        if selection is not None:
            stars = select(stars, selection, rng)
        stars = replace(stars, true_distance=stars.distance, a_g=0 * stars.g)
        return observe(stars, Spread.embedded(), rng) if parallax_errors else stars
    space = Space(model, footprint, model.as_rows(theta))
    return observe_visible(space, footprint, selection or EVERYTHING, dust, rng, parallax_errors)


def observe_visible(
    space: Space,
    footprint: Footprint,
    selection: Selection,
    dust: Dust | None,
    rng: np.random.Generator,
    parallax_errors: bool = True,
) -> Stars:
    """A sample of the first row of `space`, with each source's component and true distance."""
    true, population = draw_visible(space, footprint, selection, dust, rng)
    model, component = space.model, np.where(true.is_quasar, 0, population)
    columns: dict[str, Any] = {"l": true.l, "b": true.b, "true_distance": true.distance}
    columns["a_g"] = true.extinction
    columns["component"] = np.array(model.populations, dtype=object)[population]
    for kind in observables_of(model):
        if kind is Parallax and not parallax_errors:
            columns["distance"] = true.distance
        else:
            columns |= kind(model, true, dust).draw(space.row(0), component, rng)
    stars = Stars(**columns)
    return stars if stars.bp_rp is None else stars[selection.has_colour(stars.bp_rp)]


def _galaxy(model: Model, theta: ArrayLike) -> Galaxy:
    with np.errstate(all="ignore"):
        galaxy = model.at(theta)
    if len(galaxy.weights) > 1:
        raise InputError(f"theta has {len(galaxy.weights)} rows, but one sample is drawn from one")
    if not galaxy.possible()[0]:
        raise InputError(
            f"no Galaxy has {model.names} = {np.asarray(theta)}; check their signs and ranges"
        )
    return galaxy
