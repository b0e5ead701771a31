"""One population of stars."""

from dataclasses import dataclass, field
from typing import Any

from vertrace.errors import InputError
from vertrace.model.colours import ColourSequence
from vertrace.model.densities import Density
from vertrace.model.kinematics import Kinematics
from vertrace.model.luminosity import FourPiece, LuminosityFunction
from vertrace.model.part import Part
from vertrace.model.priors import Dirichlet, LogUniform, Setting, brief, checked_setting
from vertrace.model.profiles import Profile
from vertrace.model.trait import Trait

#: Each kind of trait, by its keyword in `Component` and in a config.
TRAITS: dict[str, type[Trait]] = {"colour": ColourSequence, "motion": Kinematics}

_NOT_GIVEN: Any = object()


@dataclass(frozen=True, repr=False)
class Component:
    """One population of stars: where they are, how bright they are, and how many.

    Parameters
    ----------
    profile : Profile or Density
        Its density, up to a constant.
    luminosity : FourPiece or Flexible, default `FourPiece()`
        Its luminosity function.
    w : float or Prior, optional
        Its number of stars with M_G < 12 in the whole footprint. For a `Profile` the default is
        `Dirichlet()`.
    density : float or Prior, optional
        In place of `w`: its stars with M_G < 12 per pc³, in the plane at the Sun's radius. For a
        `Density` the default is `LogUniform(1e-7, 1)`.
    colour : ColourSequence, optional
        The colours of its stars. If one component has them, all must.
    motion : Kinematics, optional
        The velocities of its stars, likewise.

    Examples
    --------
    >>> vt.Component(vt.Exponential(h=0.3))
    <Component: Exponential(h=0.3), FourPiece, w=Dirichlet()>
    >>> vt.Component(vt.Spheroid(n=2.5, q=0.7), density=1e-4 / u.pc**3)
    <Component: Spheroid(n=2.5, q=0.7), FourPiece, density=0.0001>
    """

    profile: Profile | Density
    luminosity: LuminosityFunction = field(default_factory=FourPiece)
    w: Setting | None = _NOT_GIVEN
    density: Setting | None = None
    colour: ColourSequence | None = None
    motion: Kinematics | None = None

    def __post_init__(self) -> None:
        if not (
            isinstance(self.profile, Profile | Density)
            and isinstance(self.luminosity, LuminosityFunction)
        ):
            raise InputError(
                "a component takes a profile and then a luminosity function, as in "
                "vt.Component(vt.Exponential(), vt.FourPiece())"
            )
        for key, trait in self.traits.items():
            if not isinstance(trait, TRAITS[key]):
                raise InputError(f"{key} is {trait!r}; give a vt.{TRAITS[key].__name__}")
        w, density = self.w, self.density
        if w is _NOT_GIVEN:
            w = Dirichlet() if density is None and isinstance(self.profile, Profile) else None
            density = LogUniform(1e-7, 1.0) if density is w is None else density
        if density is None:
            w = checked_setting("w", w)
        elif w is None:
            density = checked_setting("density", density, "Component")
        else:
            raise InputError("a component takes either w or density; leave one out")
        object.__setattr__(self, "w", w)
        object.__setattr__(self, "density", density)

    def __repr__(self) -> str:
        amount = f"{self.amount}={brief(self.parameters[self.amount])}"
        return f"<Component: {self.profile}, {type(self.luminosity).__name__}, {amount}>"

    @property
    def amount(self) -> str:
        """The name of the parameter that says how many stars it has."""
        return "w" if self.density is None else "density"

    @property
    def traits(self) -> dict[str, Trait]:
        """Those that it has, by their keywords."""
        return {key: trait for key in TRAITS if (trait := getattr(self, key)) is not None}

    @property
    def parts(self) -> list[Part]:
        """Its profile, its luminosity function and its traits."""
        return [self.profile, self.luminosity, *self.traits.values()]

    @property
    def parameters(self) -> dict[str, Setting]:
        """Its amount and the settings of its parts, by name."""
        settings = {name: value for part in self.parts for name, value in part.parameters.items()}
        return {self.amount: getattr(self, self.amount)} | settings
