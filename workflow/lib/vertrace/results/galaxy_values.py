"""The fitted Galaxy as functions: its density at any point, and its luminosity functions."""

from typing import Any

import numpy as np
import pandas as pd

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.model.derived import number_density
from vertrace.model.space import Space
from vertrace.results.densities import groups_of

_VALUES_AT_ONCE, _MOST_VALUES = 2_000_000, 500_000_000


def density_at(space: Space, x: Any, y: Any, z: Any, component: str | None) -> Array:
    """As `Posterior.density`."""
    names, groups = list(space.model.components), groups_of(space.model)
    groups |= {name: [index] for index, name in enumerate(names)}
    if component is not None and component not in [*groups]:
        raise InputError(f"component is {component!r}; use one of {', '.join(groups)}, or None")
    try:
        place = np.broadcast_arrays(*map(units.as_floats, (x, y, z), ["kpc"] * 3, "xyz"))
    except InputError:
        raise
    except ValueError:
        raise InputError("x, y and z have shapes that do not fit together; give them one") from None
    if (size := len(space) * place[0].size) > _MOST_VALUES:
        raise InputError(
            f"that is {size:,} values for all draws, and the limit is {_MOST_VALUES:,}; ask for "
            "fewer points at a time"
        )
    points, chosen = (
        np.reshape(place, (3, -1)),
        groups[component] if component else space.components,
    )
    parts = np.array_split(points, 1 + size // _VALUES_AT_ONCE, axis=1)
    found = np.hstack([space.density_at(x, y, z, chosen).sum(axis=1) for x, y, z in parts])
    return found.reshape(len(space), *place[0].shape)


def luminosity_table(space: Space) -> pd.DataFrame:
    """As `Posterior.luminosity_function`."""
    model = space.model
    magnitudes = np.union1d(np.arange(-3, model.edges[-1] + 0.01, 0.25), model.edges[1:])
    magnitudes = magnitudes[magnitudes >= -3]
    per_pc3 = number_density(space, np.zeros(1)) * np.exp(space.galaxy.log_luminosity(magnitudes))
    groups = {name: [index] for index, name in enumerate(model.components)}
    groups |= groups_of(model) | {"total": list(space.components)}
    frames = []
    for name, members in groups.items():
        median, p16, p84 = np.percentile(per_pc3[:, members].sum(axis=1), [50, 16, 84], axis=0)
        columns = {"component": name, "abs_g": magnitudes, "median": median, "p16": p16, "p84": p84}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
