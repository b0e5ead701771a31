"""A digest of everything that ln L depends on, by which a checkpoint knows its fit."""

import hashlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.part import Part
from vertrace.model.space import log_shape


def probe(model: Model) -> Array:
    """Some of the model's values, as a user's profile can change while its name stays."""
    x = model.prior.draw(np.random.default_rng(0), 3)
    with np.errstate(all="ignore"):
        galaxy, log_z = model.at(model.prior.to_natural(x)), np.linspace(-5, 6, 23)
        if model.vertical:
            return galaxy.log_counts(log_z).astype(np.float32)
        place = np.exp(log_z) * [np.cos(9 * log_z), np.sin(9 * log_z), np.cos(5 * log_z)]
        place[0] -= model.sun.radius
        shapes = [log_shape(profile, *place, **values) for profile, values in galaxy.profiles]
        return np.vstack(shapes).astype(np.float32)


def digest(settings: tuple[object, ...], arrays: Iterable[Array]) -> str:
    """Of both. It must stay the same from release to release, or checkpoints are lost."""
    result = hashlib.sha256(_spelt_out(settings).encode())
    for array in arrays:
        result.update(np.ascontiguousarray(array).tobytes())
    return result.hexdigest()


def _spelt_out(thing: object) -> str:
    """A repr that leaves nothing out, as the short ones for people do."""
    if isinstance(thing, Model):
        observer = (
            "" if thing.plane_parallel else _spelt_out((thing.sun, thing.parallax, thing.quasars))
        )
        lumps = _spelt_out(thing.lumpiness) if thing.lumpiness else ""
        return f"Model({_spelt_out(thing.components)}{observer}{thing.faint_stars or ''}{lumps})"
    if isinstance(thing, tuple):
        return f"({', '.join(map(_spelt_out, thing))}{',' * (len(thing) == 1)})"
    if isinstance(thing, dict):
        return "{" + ", ".join(f"{k!r}: {_spelt_out(v)}" for k, v in thing.items()) + "}"
    if is_dataclass(thing):
        state = {field.name: getattr(thing, field.name) for field in fields(thing)}
        state = {name: value for name, value in state.items() if value is not None}
    elif isinstance(thing, Part):
        state = vars(thing)
    else:
        return repr(thing)
    return f"{type(thing).__name__}({', '.join(f'{k}={_spelt_out(v)}' for k, v in state.items())})"
