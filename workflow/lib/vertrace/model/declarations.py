"""What a density may declare of itself to save time: its symmetry, and its derivatives.

A wrong declaration would give a wrong fit without a word, so each is tried at some points first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.model.galaxy import Galaxy
from vertrace.model.profiles import SOLAR_RADIUS, Profile

# A spiral of points about the Sun, from 10 pc to 100 kpc away.
_TURN = np.linspace(-4.6, 4.6, 200)
_X, _Y, _Z = np.exp(_TURN) * [np.cos(9 * _TURN), np.sin(9 * _TURN), np.cos(23 * _TURN)]
_POINTS = {"x": _X - SOLAR_RADIUS, "y": _Y, "z": _Z}


@dataclass(frozen=True)
class Declarations:
    """Those of one density that can be relied on."""

    #: It is the same at y and −y.
    mirror_symmetric: bool
    #: The names under which its `derivatives` gives right values.
    derivatives: frozenset[str]

    @classmethod
    def checked(cls, name: str, galaxy: Galaxy) -> "Declarations":
        """Those of the component `name`, which is the only one of the `galaxy`."""
        density, values = galaxy.profile_at(0, int(galaxy.possible().argmax()))
        if isinstance(density, Profile):
            return cls(True, frozenset())
        arguments, wrong = _POINTS | values, []
        symmetric = declares(density, "mirror_symmetric") and density.mirror_symmetric is True
        if symmetric and not _is_symmetric(density, arguments):
            symmetric, wrong = False, ["mirror_symmetric"]
        declared = _derivatives(density, arguments) if declares(density, "derivatives") else {}
        right = {
            key for key, slope in declared.items() if _is_slope(density, arguments, key, slope)
        }
        wrong += [f"derivative by {key}" for key in declared if key not in right]
        if wrong:
            log.warning(
                f"{name}: its density's {' and '.join(wrong)} does not agree with its log_density, "
                "and is not used. The fit is right, but slower; correct or remove it."
            )
        return cls(symmetric, frozenset(right))


def declares(density: object, attribute: str) -> bool:
    """A subclass with a new `log_density` does not inherit what was said of the old one."""
    for kind in type(density).__mro__:
        if attribute in vars(kind) or "log_density" in vars(kind):
            return attribute in vars(kind)
    return False


def _is_symmetric(density: Any, arguments: dict[str, Array]) -> bool:
    here, mirrored = (density.log_density(**arguments | {"y": sign * _Y}) for sign in (1, -1))
    return np.allclose(here, mirrored, equal_nan=True)


def _derivatives(density: Any, arguments: dict[str, Array]) -> dict[str, Array]:
    try:
        return dict(density.derivatives(**arguments))
    except Exception as error:  # It is the user's own code.
        return {f"anything, which raised {error!r},": np.zeros(())}


def _is_slope(density: Any, arguments: dict[str, Array], name: str, slope: Array) -> bool:
    if name not in arguments:
        return False
    step = 1e-6 * np.maximum(np.abs(arguments[name]), 1e-2)
    here, above = (
        density.log_density(**arguments | {name: arguments[name] + d}) for d in (0, step)
    )
    # The tolerance is of a forward difference, as a parameter may lie at the edge of its range.
    error = np.abs(above - here - slope * step) - 1e-3 * np.abs(above - here)
    return bool(np.all((error <= 1e-11 * (1 + np.abs(here))) | ~np.isfinite(here + above)))
