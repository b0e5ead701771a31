"""What a component's stars are like, besides where they are and how bright."""

from collections.abc import Mapping
from typing import Any, ClassVar

from vertrace.model.part import Part
from vertrace.model.priors import Shared


class Trait(Part):
    """A part of a component that one observable measures, such as its colours.

    If one component has a trait, all do, with the same names of parameters in the same order. Their
    values are `Galaxy.traits[key]`, where the key is the trait's keyword in `Component`.
    """

    #: The columns of `Stars` that measure it. A star is NaN in the first if it has no measurement.
    columns: ClassVar[tuple[str, ...]]
    #: Whether its parameters are a curve's many knots, which nobody quotes.
    has_knots: ClassVar[bool] = False

    @classmethod
    def implied_keywords(cls, component: str, shared: Mapping[str, Shared]) -> dict[str, Any]:
        """Those that a config gives it by the component's name, or under `model.shared`."""
        return {}
