"""What a fit expects of a field that it may never have seen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util import units
from vertrace._util.arrays import Array, Indices
from vertrace._util.progress import log
from vertrace._util.threads import single_threaded_blas
from vertrace.catalogue import known_objects
from vertrace.errors import InputError
from vertrace.forward.field import Field, axes_of
from vertrace.forward.observables.motion import Motion
from vertrace.mock.sample import observe_visible
from vertrace.model.model import Model
from vertrace.model.observer import lumpiness_at, lumpiness_terms
from vertrace.model.space import Space
from vertrace.results.densities import groups_of
from vertrace.results.observed import Observed, significance
from vertrace.results.setup import Setup
from vertrace.stars import Stars
from vertrace.survey.dust import Dust, DustMap, as_dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import EVERYTHING, Selection

#: For a fit without maps: how far Gaia's counts at |b| > 30° scatter about `milky_way_colour`,
#: fitted to stars alone. docs/trust.md has the measurement.
USUAL_SCATTER = 0.06
#: In degrees. Nearer the plane, dust and spiral arms decide the counts, and the model has neither.
PLANE = 10
#: So many of a posterior's draws give each interval to about a tenth of its half-width.
DRAWS = 200
GAIAS_LIMIT = 21
ANYWHERE = Footprint.caps("both", PLANE)
_MOST_SIMULATED = 2e7
#: Beyond the first number of bins, the draws are fewer, which bounds the time and the memory.
_MANY_BINS, _MOST_BINS, _FEWEST_DRAWS = 10_000, 250_000, 20
#: Likewise for the sources of `FurtherAxes`.
_MANY_SOURCES = 3000
_OPEN = np.array([-np.inf, np.inf])


@dataclass(frozen=True)
class Survey:
    """A field, and how it is seen, as checked against one fit."""

    setup: Setup
    footprint: Footprint
    selection: Selection
    dust: Dust | None

    @classmethod
    def of(cls, setup: Setup, footprint: Any, selection: Any, dust: Any, g: Any = None) -> "Survey":
        """None stands for the fit's own selection or dust. A complete one follows the edges `g`.

        The footprint `ANYWHERE` is for many fields, which are checked one by one.
        """
        if not (isinstance(footprint, Footprint) and isinstance(selection, Selection | None)):
            raise InputError(
                "a prediction takes a vt.Footprint, such as vt.Footprint.cones([{'l': 90, 'b': 60, "
                "'radius': 1}]), and then a vt.Selection, if any"
            )
        check_latitude(footprint.lowest_latitude, setup)
        if selection is None:
            selection = setup.selection or replace(
                Selection.from_bins([5, 20], [1]), kind="complete"
            )
            if selection.kind == "complete" and g is not None:
                ends = _edges("g", g, "mag")[[0, -1]]
                selection = replace(
                    selection,
                    g_edges=np.where(np.isfinite(ends), ends, selection.g_edges[[0, -1]]),
                    probability=selection.probability[:, :1],
                )
                if np.diff(selection.g_edges) <= 0:
                    raise InputError(
                        f"g is {g!r}, and an open end stands for the fit's own limit, "
                        f"{selection.g_edges[np.isinf(ends).argmax()]:g}; give a finite one"
                    )
        setup.model.check_colours(selection.cuts_colour)
        changes_own = isinstance(dust, Mapping) and "source" not in dust
        own = setup.dust() if dust is None or changes_own else None
        dust = own if dust is None or dust == {} else as_dust(dust, own)
        if isinstance(dust, DustMap) and footprint is not ANYWHERE:
            dust.check_covers(footprint.rule.l, footprint.rule.b)
        return cls(setup, footprint, selection.limited(), dust)

    @property
    def seen_latitude(self) -> float:
        """The |b| below which the fit saw no stars, to a whole degree."""
        lowest = self.setup.footprint.lowest_latitude
        return float(
            np.ceil(min([lowest, *(own.lowest_latitude for own in self.setup.counts)]) - 1e-6)
        )

    @property
    def seen_g(self) -> float:
        """The G beyond which it saw none."""
        fitted = self.setup.selection
        return float(fitted.limited().g_edges[-1]) if fitted else np.inf

    @property
    def too_low(self) -> bool:
        """Whether the field reaches nearer the plane than the fit's stars."""
        return self.footprint != self.setup.footprint and (
            self.footprint.lowest_latitude < self.seen_latitude - 1e-6
        )

    def warnings(self, faintest: float) -> list[str]:
        """Where a prediction to this G goes beyond what the fit has seen."""
        low = (
            "This is an extrapolation: the field reaches |b| = "
            f"{_rounded_down(self.footprint.lowest_latitude)}°, and the fit saw stars only above "
            f"{self.seen_latitude:g}°. The counts can be off by far more than their stated errors."
        )
        objects = (
            f"The field takes in {(names := known_objects.names_in(self.footprint))}, whose stars "
            "the model lacks. These counts are of the Milky Way in front and behind."
        )
        return [low] * self.too_low + self.too_faint(faintest) + [objects] * bool(names)

    def too_faint(self, faintest: float) -> list[str]:
        """That of those warnings which is about G."""
        faint = (
            f"This is an extrapolation beyond G = {self.seen_g:g}, where the fit's stars end. Its "
            "intervals do not allow for the model's form being wrong there."
        )
        if faintest > GAIAS_LIMIT:
            faint += (
                f" Gaia itself ends near G = {GAIAS_LIMIT}: beyond that, the errors in parallax "
                "and colour, the quasars' counts and the faintest dwarfs are guesses, and the "
                "galaxies that outnumber the stars are left out."
            )
        return [faint] * bool(faintest > self.seen_g + 1e-6)

    def edges(self, bins: Mapping[str, Any]) -> dict[str, Array]:
        """Those along every axis, from those that a user gave for some."""
        model, limits = self.setup.model, self.selection.g_edges[[0, -1]]
        axes = axes_of(model)
        for name in {name for name in bins if bins[name] is not None} - axes.keys():
            lack = "motions" if name in Motion.axes else f"bins of {name}"
            raise InputError(f"this fit has no {lack}; give bins of {', '.join(axes)} alone")
        edges = {name: _edges(name, bins.get(name), unit) for name, unit in axes.items()}
        edges["g"] = g = np.nan_to_num(edges["g"], neginf=limits[0], posinf=limits[1])
        if g[0] < limits[0] - 1e-9 or g[-1] > limits[1] + 1e-9 or np.any(np.diff(g) <= 0):
            raise InputError(
                f"the selection covers {limits[0]:g} < G < {limits[1]:g}, and g goes beyond that; "
                "narrow g, or give a wider selection, such as vt.Selection.from_bins([5, 21], [1])"
            )
        if np.isfinite(edges["bp_rp"]).any() and not model.has_colours:
            raise InputError("this fit has no colours; leave out bp_rp, or use another fit")
        return edges

    def predict(self, theta: Array, **bins: Any) -> "Prediction":
        """At each row of `theta`, between the edges that `bins` has for any of its axes."""
        model, edges = self.setup.model, self.edges(bins)
        if (n_bins := math.prod(len(at) - 1 for at in edges.values())) > _MOST_BINS:
            raise InputError(
                f"that is {n_bins:,} bins, and the limit is {_MOST_BINS:,}; use wider bins, or "
                "count the sources that `simulate` gives"
            )
        with single_threaded_blas():
            space = Space(model, self.setup.footprint, theta)
            field = Field(space, self.footprint, self.selection, self.dust, edges)
            counts = np.array([field.counts(row) for row in _affordable(len(space), n_bins, field)])
        return Prediction(self, edges, counts, space.galaxy.observer)

    def simulate(self, samples: Array, seed: int, label: str) -> Stars:
        """The sources of one Galaxy among the `samples`, which are of a fit with this `label`."""
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"seed is {seed!r}; use a whole number of 0 or more")
        theta = (rng := np.random.default_rng(seed)).choice(samples)
        if (size := self.predict(theta).counts.sum()) > _MOST_SIMULATED:
            raise InputError(
                f"that would be {size:,.0f} stars, which is too many to hold; use a smaller "
                "footprint, or a subsample, such as vt.Selection.from_bins([5, 20], [0.01])"
            )
        space = Space(self.setup.model, self.setup.footprint, theta)
        stars = observe_visible(space, self.footprint, self.selection, self.dust, rng)
        return replace(stars, label=f"Simulated from a fit{label and f' to: {label}'}")


@dataclass(frozen=True)
class Prediction:
    """Expected counts, for some draws from a posterior."""

    survey: Survey
    edges: Mapping[str, Array]
    #: Of shape (draw, population, a bin along each of the `edges`).
    counts: Array
    #: As `Galaxy.observer`.
    observer: Mapping[str, Array]

    def summed(self, *kept: str) -> "Prediction":
        """With one bin along each axis but those that are `kept`."""
        axes = tuple(2 + i for i, name in enumerate(self.edges) if name not in kept)
        edges = {name: at if name in kept else at[[0, -1]] for name, at in self.edges.items()}
        return replace(self, edges=edges, counts=self.counts.sum(axis=axes, keepdims=True))

    def joined(self, g: Array) -> "Prediction":
        """With fewer bins of G, whose edges are among its own."""
        counts = np.add.reduceat(self.counts, np.searchsorted(self.edges["g"], g[:-1]), axis=2)
        return replace(self, edges={**self.edges, "g": g}, counts=counts)

    def scatter(self, g_min: Array, g_max: Array) -> Array:
        """The sky's lumpiness in this field, as a share of the count in some bins of G."""
        setup, field = self.survey.setup, self.survey.footprint
        return lumpiness_of(setup, self.observer, *latitude_and_area(field), g_min, g_max)

    def table(self, stars: Observed | None = None) -> pd.DataFrame:
        """As `Posterior.predict` describes it. With `stars`, first make it `like` them."""
        bins, counts = edge_columns(self.edges), self.counts.reshape(*self.counts.shape[:2], -1)
        scatter = self.scatter(bins["g_min"], bins["g_max"])
        table = pd.DataFrame(bins | count_columns(self.survey.setup.model, counts, scatter))
        if stars is not None:
            colours = np.clip(self.edges["bp_rp"], *self.survey.selection.bp_rp_range)
            observed, place = stars.counts({**self.edges, "bp_rp": colours}), len(bins) + 4
            variance = counts.sum(axis=1).var(axis=0) + table["scatter"].to_numpy() ** 2
            table.insert(
                place, "excess", significance(observed, table["total"].to_numpy(), variance)
            )
            table.insert(place, "observed", observed)
        return table.assign(
            extrapolated=self.survey.too_low | (bins["g_max"] > self.survey.seen_g + 1e-6)
        )

    def like(self, stars: Observed, *kept: str) -> "Prediction":
        """As `summed`, for the share at each G that has what those bins and the selection need."""
        needed = [n for n in kept if n != "g" and np.isfinite(self.edges[n]).any()]
        needed += ["bp_rp"] * self.survey.selection.cuts_colour
        some = self.summed("g", *kept)
        share = stars.share(needed, self.edges["g"]).reshape(-1, *[1] * (len(self.edges) - 1))
        return replace(some, counts=some.counts * share).summed(*kept)


def beyond_the_fit(setup: Setup, stars: Stars) -> list[str]:
    """Warnings of the stars that lie nearer the plane than the fit's, or are fainter."""
    survey = Survey(setup, ANYWHERE, EVERYTHING, None)
    low = np.sum(
        (np.abs(stars.b) < survey.seen_latitude) & ~setup.footprint.contains(stars.l, stars.b)
    )
    text = (
        f"This is an extrapolation for {low:,} of the stars, which lie below |b| = "
        f"{survey.seen_latitude:g}°, where the fit saw none."
    )
    return [text] * bool(low) + survey.too_faint(stars.g.max())


def latitude_and_area(field: Footprint) -> tuple[Array, Array]:
    """Its mean |b| and its deg², on which its lumpiness depends."""
    return np.average(np.abs(field.rule.b), weights=field.rule.solid_angle), np.array(field.area)


def lumpiness_of(
    setup: Setup, observer: Mapping[str, Array], b: Array, area: Array, g_min: Array, g_max: Array
) -> Array:
    """σ in some fields and bins of G, as the rms over the rows of `Galaxy.observer`."""
    terms = lumpiness_terms(b, g_min, g_max)
    if not setup.counts:
        return np.full(terms.shape[1:], USUAL_SCATTER)
    in_a_cell = np.sqrt(np.mean(lumpiness_at(observer, terms) ** 2, axis=0))
    return in_a_cell * setup.lumpiness_factor(area)


def edge_columns(edges: Mapping[str, Array]) -> dict[str, Array]:
    """The ends of each bin, along the axes that have any finite edge."""
    places = np.indices([len(at) - 1 for at in edges.values()]).reshape(len(edges), -1)
    columns: dict[str, Array] = {}
    for (name, at), place in zip(edges.items(), places, strict=True):
        if np.isfinite(at).any():
            columns |= {f"{name}_min": at[place], f"{name}_max": at[place + 1]}
    return columns


def count_columns(model: Model, counts: Array, scatter: Array) -> dict[str, Array]:
    """From counts by (draw, population, row), and each row's scatter as a share of its total."""
    columns = _with_interval("total", counts.sum(axis=1))
    columns["scatter"] = scatter * columns["total"]
    groups = {name: [index] for index, name in enumerate(model.populations)} | groups_of(model)
    for name, members in groups.items():
        taken = name in columns or name in ("observed", "excess")
        columns |= _with_interval(
            f"{name}_component" if taken else name, counts[:, members].sum(axis=1)
        )
    return columns


def check_latitude(lowest: float, setup: Setup) -> None:
    """Refuse a field that reaches this |b|, if that is in the plane."""
    if lowest < min(PLANE, setup.footprint.lowest_latitude) - 1e-6:
        raise InputError(
            f"the field reaches |b| = {_rounded_down(lowest)}°, in the Galactic plane, where dust "
            f"and spiral arms decide the counts and the model has neither; keep it above {PLANE}°"
        )


def _affordable(n_draws: int, n_bins: int, field: Field) -> Indices:
    """The draws that a prediction of this size can use."""
    work = max(n_bins / _MANY_BINS, field.further.n_sources / _MANY_SOURCES if field.further else 0)
    if work <= 1 or (most := max(int(DRAWS / work), _FEWEST_DRAWS)) >= n_draws:
        return np.arange(n_draws)
    log.warning("With so many bins, the intervals are from only %s draws.", most)
    return np.linspace(0, n_draws - 1, most).astype(int)


def _rounded_down(latitude: float) -> str:
    """So that it never seems to be at the limit that it is below."""
    return f"{math.floor(100 * max(latitude, 0) + 1e-6) / 100:g}"


def _edges(name: str, given: Any, unit: str) -> Array:
    if given is None:
        return _OPEN
    edges = units.as_floats(given, unit, name)
    if edges.ndim != 1 or len(edges) < 2 or not np.all(edges[1:] > edges[:-1]):
        raise InputError(
            f"{name} is {given!r}; give the bins' edges, as two or more rising numbers"
        )
    if name == "distance" and np.any(np.isfinite(edges) & (edges < 0)):
        raise InputError(f"distance is {given!r}; its edges cannot be below 0")
    if name == "g" and np.any(np.isfinite(edges) & (np.abs(edges - 12.5) > 17.5)):
        raise InputError(f"g is {given!r}; keep its edges between −5 and 30")
    return edges


def _with_interval(name: str, draws: Array) -> dict[str, Array]:
    """The mean is given, so that the bins and the components add up."""
    low, high = np.percentile(draws, [16, 84], axis=0)
    return {name: draws.mean(axis=0), f"{name}_p16": low, f"{name}_p84": high}
