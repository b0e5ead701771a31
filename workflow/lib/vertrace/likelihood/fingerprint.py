"""A digest of everything that ln L depends on, by which a checkpoint knows its fit."""

import hashlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.part import Part


def probe(model: Model) -> Array:
    """Some of the model's values, as a user's profile can change while its name stays."""
    x = model.draw_prior(np.random.default_rng(0), 3)
    with np.errstate(all="ignore"):
        return model.at(model.to_natural(x)).log_counts(np.linspace(-5, 6, 23)).astype(np.float32)


def digest(settings: tuple[object, ...], arrays: Iterable[Array]) -> str:
    """Of both. It must stay the same from release to release, or checkpoints are lost."""
    result = hashlib.sha256(_spelt_out(settings).encode())
    for array in arrays:
        result.update(np.ascontiguousarray(array).tobytes())
    return result.hexdigest()


def _spelt_out(thing: object) -> str:
    """A repr that leaves nothing out, as the short ones for people do."""
    if isinstance(thing, Model):
        return f"Model({_spelt_out(thing.components)})"
    if isinstance(thing, tuple):
        return f"({', '.join(map(_spelt_out, thing))}{',' * (len(thing) == 1)})"
    if isinstance(thing, dict):
        return "{" + ", ".join(f"{k!r}: {_spelt_out(v)}" for k, v in thing.items()) + "}"
    if is_dataclass(thing):
        state = {field.name: getattr(thing, field.name) for field in fields(thing)}
    elif isinstance(thing, Part):
        state = vars(thing)
    else:
        return repr(thing)
    return f"{type(thing).__name__}({', '.join(f'{k}={_spelt_out(v)}' for k, v in state.items())})"
