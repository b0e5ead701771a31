"""What Gaia measures of a source. Each observable is one module, which has all that is known of it.

    One star's density   for `per_star`, single stars' distances and the star-by-star fit
    A draw               for mocks and simulations
    Bins and a response  for the binned fit and for predictions

docs/development.md shows how to add one.
"""

from vertrace.forward.observables.colour import Colour
from vertrace.forward.observables.magnitude import Magnitude
from vertrace.forward.observables.motion import Motion
from vertrace.forward.observables.observable import Observable, Unbinned
from vertrace.forward.observables.parallax import Parallax
from vertrace.model.model import Model

#: In the order in which a mock draws them.
OBSERVABLES: list[type[Observable]] = [Magnitude, Colour, Parallax, Motion]


def observables_of(model: Model) -> list[type[Observable]]:
    """Those that a model describes."""
    return [kind for kind in OBSERVABLES if kind.trait in (None, *model.trait_columns)]


def unbinned_of(model: Model) -> list[type[Unbinned]]:
    """Those of them that the likelihood's bins do not hold."""
    return [kind for kind in observables_of(model) if issubclass(kind, Unbinned)]
