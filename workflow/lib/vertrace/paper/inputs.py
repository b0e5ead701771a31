"""The parameters from which mocks are drawn."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.config.settings import IsochroneSettings, MockSettings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.model import Model

_OR = ", or put a model that is only for your own stars under catalogues.NAME.model"


def suits_the_paper(model: Model) -> bool:
    """Whether the paper's mock can be drawn from it, and its samples fitted with it."""
    return model.plane_parallel and model.edges[-1] == FAINT_LIMIT


def mock_inputs(model: Model, mock: MockSettings, isochrones: IsochroneSettings) -> Array:
    """In the order of `model.names`, with the free weights scaled to make up `mock.n_stars`."""
    if not suits_the_paper(model):
        raise InputError(
            "the paper's mock and fits need vertical profiles with w, and no faint_limit, sun, "
            f"parallax or quasars; run the target `catalogues` alone{_OR}"
        )
    values = dict(mock.inputs)
    for name in values.keys() - {*model.names, *model.fixed, *Model.paper().names}:
        raise InputError(f"unknown key mock.inputs.{name}; use one of {', '.join(model.names)}")
    if mock.inputs_from == "isochrones":
        from vertrace.paper.populations import derive_inputs, load_populations

        values |= derive_inputs(load_populations(isochrones), values)
    # A parameter that has no input and has a typical value, such as a bend, takes that.
    values = model.typical | values
    if missing := [name for name in model.names if name not in values]:
        raise InputError(f"the mock needs {', '.join(missing)} in mock.inputs; add that{_OR}")
    theta = np.array([values[name] for name in model.names], dtype=float)
    weights = sorted(set(model.weight_columns.values()))
    by_component, free = model.at(theta).weights[0], list(model.weight_columns)
    fixed = np.delete(by_component, free).sum()
    if free and fixed >= mock.n_stars:
        raise InputError(f"the fixed weights sum to {fixed:g}; raise mock.n_stars above that{_OR}")
    if free:
        theta[weights] *= (mock.n_stars - fixed) / by_component[free].sum()
    with np.errstate(invalid="ignore", divide="ignore"):
        x = model.prior.to_fitted(theta)
    for i in np.flatnonzero(~((x > model.prior.bounds[:, 0]) & (x < model.prior.bounds[:, 1]))):
        name = model.names[i]
        raise InputError(f"mock.inputs.{name} is {values[name]}, outside its prior; change it{_OR}")
    if not model.prior.inside(x):
        raise InputError(
            f"mock.n_stars lies outside the weights' ln_low and ln_high; change it{_OR}"
        )
    return theta


def load_inputs(path: storage.PathLike) -> Array:
    """The values that the workflow stored."""
    return np.array(list(storage.read_json(path).values()))
