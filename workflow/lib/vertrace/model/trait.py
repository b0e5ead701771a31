"""What a component's stars are like, besides where they are and how bright."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from vertrace._util.arrays import Array, Mask
from vertrace.model.part import Part
from vertrace.model.priors import Shared


class Trait(Part):
    """A part of a component that one observable measures, such as its colours.

    If one component has a trait, all do, with the same names of parameters in the same order. Their
    values are `Galaxy.traits[key]`, where the key is the trait's keyword in `Component`.
    """

    #: The columns of `Stars` that measure it. A star is NaN in the first if it has no measurement.
    columns: ClassVar[tuple[str, ...]]
    #: Further columns, which a measurement may lack.
    optional_columns: ClassVar[tuple[str, ...]] = ()
    #: The parameters that nobody quotes, such as a curve's many knots.
    minor: ClassVar[frozenset[str]] = frozenset()

    @classmethod
    def implied_keywords(cls, component: str, shared: Mapping[str, Shared]) -> dict[str, Any]:
        """Those that a config gives it by the component's name, or under `model.shared`."""
        return {}

    @classmethod
    def possible(cls, values: Array) -> Mask:
        """Which values, with the parameters along the last axis, are within their ranges."""
        return np.isfinite(values.sum(axis=-1))
