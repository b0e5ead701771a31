"""A set of components, and the vector of free parameters that describes them."""

import copy
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.config.sections import ModelSettings
from vertrace.errors import InputError
from vertrace.model import colours
from vertrace.model.anchors import colour_terms, luminosity_terms
from vertrace.model.component import TRAITS, Component
from vertrace.model.declarations import Declarations
from vertrace.model.densities import SUNS_RADIUS
from vertrace.model.from_config import model_arguments
from vertrace.model.galaxy import Galaxy
from vertrace.model.joint_prior import JointPrior
from vertrace.model.luminosity import (
    FAINT_LIMIT,
    FaintStars,
    Flexible,
    FourPiece,
    LuminosityFunction,
)
from vertrace.model.observer import OBSERVER, SUN_VELOCITY, Lumpiness, Parallax, Quasars, Sun
from vertrace.model.part import Part
from vertrace.model.presets import preset
from vertrace.model.priors import Dirichlet, Prior, Shared, Uniform
from vertrace.model.profiles import Exponential, PowerLaw, Profile

#: A model with any density in three dimensions ends at this distance, in kpc.
REACH = 300.0

_BY_DEFAULT = {"sun.height": 0.0, "parallax.offset": 0.0, "parallax.error_scale": 1.0}
# ln φ past a component's own faint limit. It is finite, so that differences of it are.
_NO_STARS = -1000.0
# Among fewer, a search for luminosity functions that repeat costs more than it saves.
_FEW_VALUES = 500


class Model:
    """A Galaxy made of named components.

    Parameters
    ----------
    components : dict of str to Component
    sun : Sun, default `Sun()`
        By default it lies in the plane, 8.27 kpc from the centre.
    parallax : Parallax, default `Parallax()`
        By default the parallaxes and their errors are taken as stated.
    quasars : Quasars, optional
        By default every source is a star.
    lumpiness : Lumpiness, optional
        A fit to maps of counts needs it.

    Attributes
    ----------
    names : list of str
        The free parameters, as COMPONENT.NAME, then the shared ones, and then those of the
        Sun, the parallaxes and the quasars. This is the order of `theta` everywhere.
    components : dict of str to Component

    Examples
    --------
    >>> vt.Model({"disc": vt.Component(vt.Exponential())}).names
    ['disc.w', 'disc.h', 'disc.f_G', 'alpha_1', 'alpha_2']
    """

    def __init__(
        self,
        components: Mapping[str, Component],
        *,
        sun: Sun | None = None,
        parallax: Parallax | None = None,
        quasars: Quasars | None = None,
        lumpiness: Lumpiness | None = None,
    ) -> None:
        _check_components(components)
        self.components = dict(components)
        self.faint_stars: FaintStars | None = None
        self.sun, self.parallax, self.quasars = sun or Sun(), parallax or Parallax(), quasars
        self.lumpiness = lumpiness
        settings, self._slots, self.typical = _collect(self.components)
        self._observer = self._collect_observer(settings)
        if SUNS_RADIUS.name in settings:
            settings[SUNS_RADIUS.name] = self.sun.radius
        self.priors = {name: s for name, s in settings.items() if isinstance(s, Prior)}
        self.fixed = {name: float(s) for name, s in settings.items() if not isinstance(s, Prior)}
        if not self.priors:
            raise InputError("the model has no free parameter; give at least one a prior")
        self.names = list(self.priors)
        column = {name: i for i, name in enumerate([*self.priors, *self.fixed])}
        #: Where each parameter lies in `table`: by component and name, and by the observer's name.
        self.columns = [{name: column[full] for name, full in slot.items()} for slot in self._slots]
        self.observer_columns = {name: column[full] for name, full in self._observer.items()}
        #: The same for each trait, by (component, parameter).
        self.trait_columns = {
            key: np.array(
                [[columns[name] for name in trait.parameters] for columns in self.columns]
            )
            for key, trait in next(iter(self.components.values())).traits.items()
        }
        functions = [component.luminosity for component in self.components.values()]
        sequences = [c.colour for c in self.components.values() if c.colour]
        anchors = luminosity_terms(functions, self._slots, self.priors, self.typical | self.fixed)
        anchors += colour_terms(sequences, self._slots, self.priors)
        self.prior = JointPrior(list(self.priors.values()), anchors)
        self.edges = np.unique(np.hstack([c.luminosity.edges for c in self.components.values()]))
        #: Functions of one form are evaluated together: one, their components, and their columns.
        self.luminosity_groups = list(self._group_alike(functions))
        with np.errstate(all="ignore"):
            galaxy = self.at(self.prior.to_natural(self.prior.draw(np.random.default_rng(0), 64)))
            self._check_possible(galaxy)
            #: What each component's density has declared of itself, and was found true.
            self.declarations = [
                Declarations.checked(name, galaxy.only(index))
                for index, name in enumerate(self.components)
            ]

    def _group_alike(
        self, functions: list[LuminosityFunction]
    ) -> Iterator[tuple[LuminosityFunction, list[int], Indices]]:
        forms = [(type(function), *function.edges) for function in functions]
        for form in dict.fromkeys(forms):
            members = [i for i, other in enumerate(forms) if other == form]
            names = functions[members[0]].parameters
            columns = [[self.columns[i][name] for name in names] for i in members]
            yield functions[members[0]], members, np.array(columns)

    def _collect_observer(self, settings: dict[str, Prior | float]) -> dict[str, str]:
        """Add the parameters that are not at their defaults, and say under which names."""
        slots, moving = {}, any(component.motion for component in self.components.values())
        for section, kind in OBSERVER.items():
            if (part := getattr(self, section)) is None:
                continue
            if not isinstance(part, kind):
                raise InputError(f"{section} must be a vt.{kind.__name__}, not {part!r}")
            velocity = SUN_VELOCITY if kind is Sun else {}
            for name, given in {**kind.parameters, **velocity, **part.parameters}.items():
                slot = full = f"{section}.{name}"
                if name in velocity and not moving:
                    continue
                if isinstance(given, Shared):
                    slot, given = given.name, given.setting
                elif given == _BY_DEFAULT.get(full):
                    continue
                if isinstance(given, Dirichlet):
                    raise InputError(f"{full}: only a weight can have a Dirichlet prior")
                if slot in settings and (slot == full or settings[slot] != given):
                    raise InputError(f"{slot} is the name of two parameters; rename one")
                slots[full], settings[slot] = slot, given
        return slots

    def _check_possible(self, galaxy: Galaxy) -> None:
        """Refuse a model of which none of these draws from the prior is a Galaxy."""
        for name, values in galaxy.observer.items():
            if name.endswith(("scale", "density", "slope", "scatter")) and not (values > 0).any():
                raise InputError(f"{name} must be above 0; correct it")
        for index, name in enumerate(self.components):
            for key, values in galaxy.traits.items():
                if not TRAITS[key].possible(values[:, index]).any():
                    raise InputError(
                        f"{name}'s {key} has a value that cannot be, such as a width of zero or a "
                        "share above 1; correct it"
                    )
            try:
                possible = galaxy.only(index).possible().any()
            except Exception as error:  # A profile can be the user's own code.
                raise InputError(f"{name}: its profile raised {error!r}; correct it") from None
            if not possible:
                raise InputError(
                    f"{name} cannot be normalised with these settings; it needs w and all "
                    "lengths above 0, 0 ≤ f_G < 1, negative alphas, and either a z_max or a "
                    "density that falls faster than z⁻³ (n > 3)"
                )

    @classmethod
    def paper(cls) -> "Model":
        """Two exponential discs and a power-law halo, with the priors of the paper's Table 1.

        Returns
        -------
        Model

        Examples
        --------
        >>> vt.Model.paper()
        <Model: thin, thick, halo; 11 free parameters>
        """
        return cls(
            {
                "thin": Component(Exponential(h=Uniform(0.1, 0.6)), FourPiece(alpha_G=-0.60)),
                "thick": Component(Exponential(h=Uniform(0.6, 3.0)), FourPiece(alpha_G=-0.77)),
                "halo": Component(PowerLaw(), FourPiece(alpha_G=-0.64)),
            }
        )

    @classmethod
    def milky_way(cls, colour: bool = False) -> "Model":
        """The model that we recommend for real stars, which `preset: milky_way` also gives.

        It has three cored discs, a spheroid, flexible luminosity functions to M_G = 16, the Sun's
        height, quasars, a parallax offset and an error scale. Fit it with ``dust="embedded"``, to
        stars that were not cut on M_G.

        Parameters
        ----------
        colour : bool, default False
            Give `preset: milky_way_colour`, which also fits the stars' `bp_rp`.

        Returns
        -------
        Model

        Examples
        --------
        >>> vt.Model.milky_way()
        <Model: young, thin, thick, halo; 77 free parameters>
        """
        return cls.preset("milky_way_colour" if colour else "milky_way")

    @classmethod
    def preset(cls, name: str) -> "Model":
        """The model of a preset. Fit it with ``dust="embedded"``, to stars not cut on M_G.

        Parameters
        ----------
        name : {"milky_way", "milky_way_colour", "milky_way_full"}
            The last has colours, motions, and the real Galaxy's bend, warp and turned halo.

        Returns
        -------
        Model

        Examples
        --------
        >>> list(vt.Model.preset("milky_way_full").components)
        ['young', 'thin', 'outer', 'thick', 'halo']
        """
        return cls.from_config(ModelSettings(**preset(name)["model"]))

    @classmethod
    def from_config(cls, section: ModelSettings) -> "Model":
        """The model that the section `model` describes."""
        return cls(**model_arguments(section))

    def __repr__(self) -> str:
        return f"<Model: {', '.join(self.components)}; {len(self.names)} free parameters>"

    @property
    def vertical(self) -> bool:
        """Whether every density varies with height alone."""
        return all(isinstance(c.profile, Profile) for c in self.components.values())

    @property
    def mirror_symmetric(self) -> bool:
        """Whether every density is known to be the same at l and −l."""
        return all(declared.mirror_symmetric for declared in self.declarations)

    @property
    def has_colours(self) -> bool:
        """Whether its components have colour sequences."""
        return "colour" in self.trait_columns

    @property
    def has_motions(self) -> bool:
        """Whether its components have kinematics."""
        return "motion" in self.trait_columns

    @property
    def measured_traits(self) -> dict[str, tuple[str, ...]]:
        """For each of its traits, the columns of `Stars` that a measurement needs."""
        return {key: TRAITS[key].columns for key in self.trait_columns}

    @property
    def trait_measurements(self) -> list[str]:
        """All those columns, and the optional ones."""
        kinds = [TRAITS[key] for key in self.trait_columns]
        return [name for kind in kinds for name in (*kind.columns, *kind.optional_columns)]

    @property
    def plane_parallel(self) -> bool:
        """Whether it is of the paper's kind: layers with weights `w`, and no observer's parts."""
        weighted = all(component.density is None for component in self.components.values())
        return self.vertical and weighted and not (self._observer or self.trait_columns)

    def check_observable(self, selected: bool, parallaxes: bool) -> None:
        """Refuse a sample, with or without a selection and parallaxes, that it cannot describe."""
        if not selected and (self.quasars or not self.vertical):
            cause = "quasars" if self.vertical else "a density in three dimensions"
            raise InputError(
                f"a model with {cause} needs a selection; give one, if only limits in G"
            )
        if not parallaxes and any(
            name.startswith(("parallax", "quasars")) for name in self._observer
        ):
            raise InputError(
                "exact distances leave no place for quasars, a parallax offset or an error scale; "
                "remove those from the model, or use parallaxes"
            )

    def check_colours(self, cut_in_colour: bool) -> None:
        """Refuse a sample that was cut in colour, unless it has colours."""
        if cut_in_colour and not self.has_colours:
            raise InputError(
                "selection.bp_rp_min and bp_rp_max need a model with colours; use preset: "
                "milky_way_colour, or stars that were not cut in colour"
            )

    @property
    def kinks(self) -> Array:
        """The M_G at which φ or a colour has a kink. The last is the faint limit."""
        in_colour = colours.KINKS[self.has_colours & (self.edges[-1] > colours.KINKS)]
        return np.union1d(self.edges[1:], in_colour)

    @property
    def populations(self) -> list[str]:
        """The components' names, and then "quasars" if there are any."""
        return [*self.components, *(["quasars"] if self.quasars else [])]

    @property
    def structural(self) -> list[int]:
        """The places in `names` of all but the luminosity functions' and the `minor` parameters."""
        luminous = self._columns_of(lambda part, _: isinstance(part, LuminosityFunction))
        return sorted(set(range(len(self.names))) - {*luminous, *self.minor})

    @property
    def minor(self) -> list[int]:
        """The places of those that nobody quotes: knots, and the velocities' details."""
        return self._columns_of(
            lambda part, name: isinstance(part, Flexible) or name in getattr(part, "minor", ())
        )

    @property
    def details(self) -> str:
        """In words: what the parameters that are not `structural` describe."""
        *first, last = "luminosity functions", *(f"{key}s" for key in self.trait_columns)
        return f"the {', '.join(first)}{' and ' * bool(first)}{last}"

    def _columns_of(self, chosen: Callable[[Part, str], bool]) -> list[int]:
        """The places in `names` of some free parameters, by their part and their name there."""
        found = {
            columns[name]
            for component, columns in zip(self.components.values(), self.columns, strict=True)
            for part in component.parts
            for name in part.parameters
            if chosen(part, name)
        }
        return sorted(column for column in found if column < len(self.names))

    @property
    def weight_columns(self) -> dict[int, int]:
        """For each component with a free `w` or `density`, by position, its place in `names`."""
        weights = [next(iter(slots.values())) for slots in self._slots]
        return {i: self.names.index(name) for i, name in enumerate(weights) if name in self.priors}

    def difference_steps(self, theta: Array) -> Array:
        """A small step in each parameter for finite differences, also where it is near zero."""
        return 1e-7 * np.maximum(np.abs(theta), 0.01 * ~self.prior.logarithmic)

    @property
    def height_limits(self) -> list[float]:
        """The heights at which a component ends."""
        limits = {getattr(c.profile, "z_max", np.inf) for c in self.components.values()}
        return sorted(limits - {np.inf})

    def with_faint_stars(self, faint: FaintStars | None) -> "Model":
        """With those stars beyond M_G = 12, unless its own luminosity functions go on there."""
        if faint is None or self.edges[-1] > FAINT_LIMIT:
            return self
        result = copy.copy(self)
        result.faint_stars, result.edges = faint, np.append(self.edges, faint.END)
        return result

    def as_rows(self, theta: ArrayLike) -> Array:
        """`theta` as (rows, parameters), or an error if it does not suit this model."""
        if isinstance(theta, Mapping):
            raise InputError(f"theta must list its values in this order: {', '.join(self.names)}")
        rows = np.atleast_2d(np.asarray(theta, dtype=float))
        if rows.ndim != 2 or rows.shape[1] != len(self.names):
            raise InputError(
                f"theta has shape {np.shape(theta)}, but the model has {len(self.names)} "
                f"parameters: {', '.join(self.names)}"
            )
        return rows

    def table(self, theta: ArrayLike) -> Array:
        """The free parameters and then the fixed ones, of shape (rows, columns)."""
        rows = self.as_rows(theta)
        table = np.empty((len(rows), len(self.names) + len(self.fixed)))
        table[:, : rows.shape[1]], table[:, rows.shape[1] :] = rows, list(self.fixed.values())
        return table

    def at(self, theta: ArrayLike) -> Galaxy:
        """The model at each row of natural values."""
        table = self.table(theta)
        pairs = list(zip(self.components.values(), self.columns, strict=True))
        weights = table[:, [columns[component.amount] for component, columns in pairs]]
        profiles = [
            (c.profile, {name: table[:, columns[name], None] for name in c.profile.parameters})
            for c, columns in pairs
        ]
        intercept, slope = np.empty((2, *weights.shape, len(self.edges) - 1))
        for function, members, columns in self.luminosity_groups:
            intercept[:, members], slope[:, members] = self._alike(function, table[:, columns])
        observer = {name: np.full(len(table), value) for name, value in _BY_DEFAULT.items()}
        observer |= {name: table[:, column] for name, column in self.observer_columns.items()}
        traits = {key: table[:, columns] for key, columns in self.trait_columns.items()}
        return Galaxy(weights, profiles, self.edges, intercept, slope, observer, traits)

    def _alike(self, function: LuminosityFunction, values: Array) -> Array:
        """`pieces` for functions of one form, whose `values` are (rows, functions, parameters)."""
        rows, functions, parameters = values.shape
        if values.size < _FEW_VALUES:
            found = self.pieces(function, values.reshape(rows * functions, parameters))
            return found.reshape(2, rows, functions, len(self.edges) - 1)
        # In a finite difference, most rows repeat the first row's functions.
        new = (values != values[:1]).any(axis=2)
        new[:1] = True
        source = np.where(new, np.cumsum(new).reshape(new.shape) - 1, np.arange(functions))
        return self.pieces(function, values[new])[:, source]

    def pieces(self, function: LuminosityFunction, values: Array) -> Array:
        """The intercept and slope of ln φ between the model's `edges`, as (2, rows, pieces).

        `values` holds the function's parameters, as (rows, parameters).
        """
        named = dict(zip(function.parameters, values.T[..., None], strict=True))
        piece = np.searchsorted(function.edges[:-1], self.edges[1:]) - 1
        intercept, slope = result = np.array(function.pieces(**named))[..., piece]
        if function.edges[-1] < self.edges[-1]:
            beyond = self.edges[1:] > function.edges[-1]
            intercept[:, beyond], slope[:, beyond] = _NO_STARS, 0
        if faint := self.faint_stars:
            anchor = np.searchsorted(self.edges, faint.ANCHOR) - 1
            level = intercept[:, anchor] + slope[:, anchor] * faint.ANCHOR + faint.step
            intercept[:, -1], slope[:, -1] = level - faint.slope * FAINT_LIMIT, faint.slope
        return result

    def possible(self, x: Array) -> Mask:
        """Which rows of fitted coordinates describe a Galaxy. A prior may reach beyond those."""
        with np.errstate(all="ignore"):
            return self.at(self.prior.to_natural(x)).possible()


def _check_components(components: Mapping[str, Component]) -> None:
    if not (
        isinstance(components, Mapping)
        and components
        and all(isinstance(component, Component) for component in components.values())
    ):
        raise InputError('a model needs named components, as in {"disc": vt.Component(profile)}')
    for key in TRAITS:
        lacking = [name for name, component in components.items() if key not in component.traits]
        if 0 < len(lacking) < len(components):
            raise InputError(f"{lacking[0]} has no {key}, but other components do; give it one")
    knots: dict[str, list[float]] = {}
    for function in (component.luminosity for component in components.values()):
        edges = function.edges.tolist()
        if function.share and knots.setdefault(function.share, edges) != edges:
            raise InputError(f"the functions that share {function.share} need the same knots")


def _collect(
    components: Mapping[str, Component],
) -> tuple[dict[str, Prior | float], list[dict[str, str]], dict[str, float]]:
    """Every parameter's setting, each component's full names for its own, and typical values."""
    unshared: dict[str, Prior | float] = {}
    shared: dict[str, Prior | float] = {}
    typical: dict[str, float] = {}
    slots = []
    for label, component in components.items():
        names = [component.amount, *(name for part in component.parts for name in part.parameters)]
        if len(set(names)) < len(names):
            raise InputError(f"{label} uses a parameter name twice in {names}; rename one")
        slot = {}
        for name, setting in component.parameters.items():
            if isinstance(setting, Shared):
                slot[name] = setting.name
                if shared.setdefault(setting.name, setting.setting) != setting.setting:
                    raise InputError(
                        f"the shared parameter {setting.name} is both {shared[setting.name]} and "
                        f"{setting.setting}; give it one setting"
                    )
            else:
                slot[name] = f"{label}.{name}"
                unshared[slot[name]] = setting
            if name != "w" and isinstance((unshared | shared)[slot[name]], Dirichlet):
                raise InputError(f"{slot[name]}: only a weight can have a Dirichlet prior")
        slots.append(slot)
        for part in component.parts:
            typical |= {slot[name]: value for name, value in part.typical.items()}
    for name in unshared.keys() & shared.keys():
        raise InputError(f"{name} is both a component's parameter and a shared one; rename one")
    return unshared | shared, slots, typical
