"""An exact draw of the sources that a survey sees, without drawing the many that it does not.

Space is cut into tiles of the sky and shells of distance. Each is filled evenly, more densely than
the model anywhere in it, and that is then thinned to the model (Lewis & Shedler 1979).
"""

from dataclasses import replace

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import subdivide
from vertrace.errors import InputError
from vertrace.forward.observables.observable import Sources
from vertrace.model import log_linear
from vertrace.model.model import REACH
from vertrace.model.observer import QUASARS_LEVEL_OFF, quasar_counts
from vertrace.model.space import Points, Space
from vertrace.stars import distance_modulus
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.scatter import Tiling
from vertrace.survey.selection import Selection

_AT_ONCE = 400_000
_HEADROOMS = (1.1, 2, 10)


def draw_visible(
    space: Space,
    footprint: Footprint,
    selection: Selection,
    dust: Dust | None,
    rng: np.random.Generator,
) -> tuple[Sources, Indices]:
    """A Poisson sample of the first row of `space`, and each source's place in `populations`."""
    survey = _Survey(footprint, selection.limited(), dust, rng)
    parts = [(part, i) for i in space.components for part in _component(space, i, survey)]
    if space.model.quasars:
        parts.append((_quasars(space, survey), len(space.components)))
    population = np.hstack([np.full(len(part), index) for part, index in parts])
    columns = map(np.hstack, zip(*(part.columns() for part, _ in parts), strict=True))
    order = rng.permutation(len(population))
    return Sources(*columns)[order], population[order]


class _Survey:
    """The tiles that cover a footprint's regions, and the steps that decide what is seen."""

    def __init__(
        self,
        footprint: Footprint,
        selection: Selection,
        dust: Dust | None,
        rng: np.random.Generator,
    ) -> None:
        self._footprint, self._selection, self._dust, self.rng = footprint, selection, dust, rng
        self.faintest, self._best = selection.g_edges[-1], selection.probability.max()
        self.tiling = Tiling(footprint.regions, footprint.lowest_latitude)
        #: By tile. A subsample needs that many fewer draws.
        self.exposure = self._best * self.tiling.solid_angle

    def seen(self, tile: Indices, clear: Sources) -> Sources:
        """Those that the survey keeps, with the dust added to their G."""
        inside = self._footprint.contains(clear.l, clear.b)
        sources = clear[inside & self.tiling.owns(tile, clear.l, clear.b)]
        if self._dust and len(sources):
            extinction = self._dust(sources.l, sources.b, np.minimum(sources.distance, REACH))
            sources = replace(sources, g=sources.g + extinction, extinction=extinction)
        probability = self._selection(sources.l, sources.b, sources.g)
        return sources[self._best * self.rng.random(len(sources)) < probability]


def _component(space: Space, index: int, survey: _Survey) -> list[Sources]:
    rng, galaxy = survey.rng, space.galaxy
    edges = subdivide([-9, 16 if space.model.vertical else np.log(REACH)], 0.1)

    def log_per_shell(l: Array, b: Array, log_distance: Array) -> Array:
        points = Points.along(sky.unit_vectors(l, b), np.exp(log_distance), space.model.sun.radius)
        return space.log_shape(index, points) + space.log_scale[0, index] + 3 * log_distance

    corners = survey.tiling.outline().swapaxes(0, 1)
    ceiling = np.max([log_per_shell(l, b, edges[:, None]) for l, b in corners], axis=0)
    ceiling = np.maximum(ceiling[1:], ceiling[:-1])
    pieces = galaxy.edges, galaxy.intercept[0, index], galaxy.slope[0, index]
    bright = log_linear.cumulative(*pieces, survey.faintest - distance_modulus(np.exp(edges[:-1])))
    expected = np.exp(ceiling) * np.outer(bright * np.diff(edges), survey.exposure)
    bright = np.minimum(bright / galaxy.stars_per_counted()[0, index], 1 - 1e-12)
    if not expected.sum() < 1e9:
        raise InputError("this Galaxy gives over 1e9 stars; lower its densities, or select fewer")

    for headroom in _HEADROOMS:
        boxes, parts = (
            np.repeat(np.arange(expected.size), rng.poisson(headroom * expected).flat),
            [],
        )
        for box in np.array_split(boxes, 1 + len(boxes) // _AT_ONCE):
            shell, tile = np.divmod(box, expected.shape[1])
            l, b = survey.tiling.place(tile, *rng.random((2, len(box))))
            log_distance = rng.uniform(edges[shell], edges[shell + 1])
            probability = np.exp(log_per_shell(l, b, log_distance) - ceiling.flat[box]) / headroom
            if (probability > 1).any():
                break
            kept = rng.random(len(box)) < probability
            magnitude = log_linear.draw(*pieces, bright[shell[kept]] * (1 - rng.random(kept.sum())))
            distance = np.exp(log_distance[kept])
            g = magnitude + distance_modulus(distance)
            parts.append(survey.seen(tile[kept], Sources(l[kept], b[kept], g, distance, 0 * g)))
        else:
            return parts
    raise InputError(
        f"{space.model.populations[index]} has peaks that are too narrow to draw from; make its "
        "density smooth over some degrees, and over a tenth of its distance"
    )


def _quasars(space: Space, survey: _Survey) -> Sources:
    density, slope = (space.observer(f"quasars.{name}") for name in ("density", "slope"))
    rng, rate = survey.rng, slope * np.log(10)
    # Without the levelling off, as many would be brighter than this.
    levelled = max(survey.faintest - QUASARS_LEVEL_OFF, 0)
    limit = survey.faintest - levelled + np.log1p(rate * levelled) / rate
    expected = survey.exposure * quasar_counts(20, density, slope) / rate
    expected = expected * np.exp(rate * (limit - 20))
    tile = np.repeat(np.arange(len(expected)), rng.poisson(expected))
    l, b = survey.tiling.place(tile, *rng.random((2, len(tile))))
    g = limit - rng.exponential(1 / rate, len(tile))
    beyond = np.maximum(g - QUASARS_LEVEL_OFF, 0)
    g += np.expm1(rate * beyond) / rate - beyond
    return survey.seen(tile, Sources(l, b, g, np.full(len(g), np.inf), 0 * g))
