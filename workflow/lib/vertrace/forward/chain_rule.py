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
        result._piece_slopes = self._piece_slopes
        return result

    def through_density(self, points: Points, d_log_density: Array) -> Array:
        """From ∂f/∂ln ν, of shape (component, point). ln ν is ln shape + ln scale."""
        result, model = np.zeros(len(self._table)), self._model
        at_sun = Points(*np.array([[-model.sun.radius], [0], [1e-12]]))
        components = list(model.components.values())
        for k, d_points in zip(self.components, d_log_density, strict=True):
            component, columns, total = components[k], model.columns[k], d_points.sum(dtype=float)
            inputs = {name: columns[name] for name in component.profile.parameters}
            inputs["z"] = model.observer_columns.get("sun.height", len(self._table))
            inputs = {name: column for name, column in inputs.items() if column < len(model.names)}
            for name, slope in self._shape_slopes(k, self.space.arguments(k, points), inputs):
                result[inputs[name]] += _dot(d_points, slope)
            amount = columns[component.amount]
            result[amount] += total / self._table[amount]
            if component.density is None:
                own = np.unique(list(inputs.values())).astype(int)
                result[own] += total * self._scale_slopes[own, k]
                continue
            # The scale is `density` over the shape at the Sun's radius, in the plane.
            inputs.pop("z", None)
            local = self.space.arguments(k, at_sun) | {"z": at_sun.above}
            for name, slope in self._shape_slopes(k, local, inputs):
                result[inputs[name]] -= total * np.sum(slope)
        return result[: len(model.names)]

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

    @cached_property
    def _scale_slopes(self) -> Array:
        """∂ ln scale by (a shape's parameter, component), where it is `w` over an integral."""
        theta, model = self.space.theta[0], self._model
        shaping = [model.observer_columns.get("sun.height", len(theta))]
        for component, columns in zip(model.components.values(), model.columns, strict=True):
            shaping += [
                columns[n] for n in component.profile.parameters if component.density is None
            ]
        moved, steps = np.intersect1d(shaping, range(len(theta))), model.difference_steps(theta)
        rows = differences.stencil(theta, steps)[np.append(0, 1 + moved)]
        result = np.zeros((len(theta), len(model.components)))
        log_scale = Space(model, self.space.footprint, rows).log_scale
        result[moved] = differences.slopes(log_scale, steps[moved])
        return result


def _dot(weights: Array, slope: Array) -> float:
    return float(np.vdot(weights, np.broadcast_to(slope, weights.shape)))
