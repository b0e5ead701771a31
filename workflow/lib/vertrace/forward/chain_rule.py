"""The last step of a gradient: from derivatives by a Galaxy's parts to those by the parameters θ.

This is reverse-mode differentiation (Griewank & Walther 2008, Evaluating Derivatives), written out.
Most parameters enter the Galaxy as they are. The others set a few coefficients, such as the slopes
of ln φ, which are cheap enough for finite differences.
"""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array, Indices
from vertrace.model.model import Model
from vertrace.model.space import Points, Space, log_shape


class ChainRule:
    """At the first row of a `Space`.

    Each method takes some derivatives of a function f, and gives their part of ∂f/∂θ.
    """

    def __init__(self, space: Space) -> None:
        self.space, self._model = space, space.model
        self._table = space.model.table(space.theta[:1])[0]
        #: The components that arrays run over, and the Galaxy of those.
        self.components, self.galaxy = list(space.components), space.row(0)

    def only(self, component: int) -> "ChainRule":
        """With one component alone."""
        result = copy.copy(self)
        result.components, result.galaxy = [component], self.space.row(0).only(component)
        result._piece_slopes, result._scale_slopes = self._piece_slopes, self._scale_slopes
        return result

    def through_density(self, points: Points, d_log_density: Array) -> Array:
        """From ∂f/∂ln ν, of shape (component, point). ln ν is ln shape + ln scale."""
        result = np.zeros(len(self._model.names))
        for k, d_points in zip(self.components, d_log_density, strict=True):
            inputs = self._shape_columns(k)
            for name, slope in self._shape_slopes(k, self.space.arguments(k, points), inputs):
                result[inputs[name]] += _dot(d_points, slope)
            result += d_points.sum(dtype=float) * self._scale_slopes[k]
        return result

    def through_luminosity(self, magnitude: Array, d_log_luminosity: Array) -> Array:
        """From ∂f/∂ln φ, of shape (component, magnitude). ln φ is intercept + slope × M."""
        model, result = self._model, np.zeros(len(self._model.names))
        piece = np.searchsorted(model.edges[1:-1], magnitude)
        # By (intercept or slope, component, piece).
        d_pieces = np.array(
            [
                [np.bincount(piece, row, len(model.edges) - 1) for row in d_log_luminosity * factor]
                for factor in (1, magnitude)
            ]
        )
        for k, d_own in zip(self.components, d_pieces.swapaxes(0, 1), strict=True):
            columns, slopes = self._piece_slopes[k]
            result += self._gathered(columns, slopes @ d_own.ravel())
        return result

    def through_trait(self, key: str, d_values: Array) -> Array:
        """From ∂f by `Galaxy.traits[key]`, of shape (component, parameter)."""
        return self._gathered(self._model.trait_columns[key][self.components], d_values)

    def through_observer(self, derivatives: Mapping[str, float]) -> Array:
        """From ∂f by values such as "parallax.offset"."""
        columns = [self._model.observer_columns.get(name, len(self._table)) for name in derivatives]
        return self._gathered(np.array(columns), np.array(list(derivatives.values())))

    @cached_property
    def _piece_slopes(self) -> dict[int, tuple[Indices, Array]]:
        """By component: the columns of φ's parameters, and by each ∂ intercepts and ∂ slopes."""

        def pieces(function: Any, rows: Array) -> Array:
            return np.hstack([*self._model.pieces(function, rows.reshape(-1, rows.shape[-1]))])

        result: dict[int, tuple[Indices, Array]] = {}
        for function, members, columns in self._model.luminosity_groups:
            slopes = differences.slopes_of_each(
                partial(pieces, function), self._table[columns], 0.01
            )
            result |= dict(zip(members, zip(columns, slopes, strict=True), strict=True))
        return result

    def _gathered(self, columns: Indices, derivatives: Array) -> Array:
        """A shared parameter has the sum of its uses, and a fixed one is dropped."""
        size = len(self._model.names)
        return np.bincount(columns.ravel(), derivatives.ravel(), size)[:size]

    def _shape_slopes(
        self, component: int, arguments: dict[str, Array], names: Iterable[str]
    ) -> list[tuple[str, Array]]:
        """∂ ln shape by some of its arguments: as the density declares, or else by differences."""
        profile = self.space.galaxy.profiles[component][0]
        declared = self._model.declarations[component].derivatives
        slopes = profile.derivatives(**arguments) if declared.intersection(names) else {}
        if undeclared := [name for name in names if name not in declared]:
            arguments = {name: np.asarray(value, float) for name, value in arguments.items()}
            centre = log_shape(profile, **arguments)
            for name in undeclared:
                step = 1e-7 * (0.1 if name == "z" else max(abs(float(arguments[name])), 1e-3))
                above = log_shape(profile, **arguments | {name: arguments[name] + step})
                slopes[name] = (above - centre) / step
        return [(name, slopes[name]) for name in names]

    def _shape_columns(self, component: int) -> dict[str, int]:
        """The free parameters of its shape. The Sun's height acts as z does."""
        model, profile = self._model, self.space.galaxy.profiles[component][0]
        columns = {name: model.columns[component][name] for name in profile.parameters}
        columns["z"] = model.observer_columns.get("sun.height", len(self._table))
        return {name: column for name, column in columns.items() if column < len(model.names)}

    @cached_property
    def _scale_slopes(self) -> Array:
        """∂ ln scale, by (component, parameter). It is the amount over a norm of the shape."""
        model, theta, size = self._model, self.space.theta[0], len(self._model.names)
        result, at_sun = np.zeros((len(model.components), len(self._table))), _at_sun(model)
        integrated, moved = [], set[int]()
        for k, component in enumerate(model.components.values()):
            inputs, amount = self._shape_columns(k), model.columns[k][component.amount]
            result[k, amount] = 1 / self._table[amount]
            if component.density is None:
                integrated.append(k)
                moved |= set(inputs.values())
                continue
            inputs.pop("z", None)
            local = self.space.arguments(k, at_sun) | {"z": at_sun.above}
            for name, slope in self._shape_slopes(k, local, inputs):
                result[k, inputs[name]] -= np.sum(slope)
        if columns := sorted(moved):  # One stencil serves all the norms that are integrals.
            steps = model.difference_steps(theta)
            rows = differences.stencil(theta, steps)[[0, *(1 + column for column in columns)]]
            log_scale = Space(model, self.space.footprint, rows).log_scale[:, integrated]
            result[np.ix_(integrated, columns)] = differences.slopes(log_scale, steps[columns]).T
        return result[:, :size]


def _at_sun(model: Model) -> Points:
    """In the plane, at its radius."""
    return Points(*np.array([[-model.sun.radius], [0], [1e-12]]))


def _dot(weights: Array, slope: Array) -> float:
    if np.shape(slope) != weights.shape:
        slope = np.broadcast_to(slope, weights.shape)
    return float(np.vdot(weights, slope))
