"""Stretching, turning and warping, for any density: ν(p) is its own ν₀ at a displaced point p′.

p′ follows from p in steps. Each step also gives its way back, which carries the gradient of ln ν₀
by p′ to that by p, and gives the derivatives by the step's own parameters.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.model.declarations import declares
from vertrace.model.densities import Density
from vertrace.model.priors import Normal, Setting, brief

#: Values by name: a point's x, y and z, or derivatives by those and by parameters.
Named = dict[str, Array]
Step = tuple[Named, Callable[[Named], Named]]

#: In kpc: the warp sets in over about this.
_ONSET = 0.25
_OF_A_WARP: dict[str, Setting] = {
    "warp": Normal(0.1, 0.1),
    "warp_radius": Normal(8.3, 0.8),
    "warp_angle": 0.0,
}


class Deformed(Density):
    """Any density, warped, turned or stretched. Only the keywords that are given act.

    The shape is first stretched and sheared in its plane, then turned, and last warped. Those
    parameters are all 0 for no change, so none is lost when a shape is nearly round.

    Parameters
    ----------
    density : Density
        Its own parameters keep their names.
    stretch : float or Prior, optional
        ln of its length along y over that along x. Its area stays the same.
    shear : float or Prior, optional
        Likewise, along the diagonal x = y over the other one. Together they make an ellipse with
        the axis ratio exp(−√(stretch² + shear²)).
    pitch, roll : float or Prior, optional
        In degrees. They raise its plane on the far side of the centre, and towards l = 90°.
    warp, warp_radius, warp_angle : float or Prior, optional
        Beyond `warp_radius` (kpc), its plane lies at z = warp × (R − warp_radius) × sin(φ −
        warp_angle). φ is in degrees from the Sun, along the rotation. If one is given, the others
        default to `Normal(0.1, 0.1)`, `Normal(8.3, 0.8)` and 0.

    Examples
    --------
    >>> vt.Deformed(vt.Spheroid(n=3, q=0.7), stretch=vt.Normal(0, 0.2), pitch=25)
    Deformed(Spheroid(n=3, q=0.7), pitch=25, stretch=Normal(0, 0.2))
    """

    def __init__(self, density: Density, **settings: Setting) -> None:
        if not isinstance(density, Density) or isinstance(density, Deformed):
            raise InputError(
                "only a density in three dimensions can be deformed, and only once, not "
                f"{density!r}; use a disc, a spheroid or your own vt.Density"
            )
        self.parameters = dict.fromkeys([*_OF_A_WARP, *_LINEAR], 0.0)
        super().__init__(**settings)
        warp = _OF_A_WARP if settings.keys() & _OF_A_WARP else {}
        own = warp | {name: given for name, given in self.parameters.items() if name in settings}
        for name in own.keys() & density.parameters.keys():
            raise InputError(f"{name} is a parameter of the density too; rename that one")
        self.density, self.own_parameters = density, own
        self.parameters, self.typical = {**density.parameters, **own}, density.typical

    def __repr__(self) -> str:
        own = [f"{name}={brief(setting)}" for name, setting in self.own_parameters.items()]
        return f"Deformed({', '.join([repr(self.density), *own])})"

    @property
    def mirror_symmetric(self) -> bool:  # type: ignore[override]
        """If its density is, and no step tells y from −y."""
        symmetric = declares(self.density, "mirror_symmetric") and self.density.mirror_symmetric
        return symmetric and self.own_parameters.keys() <= {"stretch", "pitch"}

    @override
    def log_density(self, x: Array, y: Array, z: Array, **values: Array) -> Array:
        return self.density.log_density(**self._displaced({"x": x, "y": y, "z": z} | values)[0])

    @override
    def derivatives(self, x: Array, y: Array, z: Array, **values: Array) -> Named:
        """All that those of its density allow."""
        if not declares(self.density, "derivatives"):
            return {}
        arguments, ways_back = self._displaced({"x": x, "y": y, "z": z} | values)
        slopes = dict(self.density.derivatives(**arguments))
        needed = {"x", "y", "z"} if self.own_parameters.keys() & _LINEAR else {"z"}
        if needed <= slopes.keys():
            for way_back in reversed(ways_back):
                slopes |= way_back(slopes)
        else:
            slopes.pop("z", None)
        return {name: slope for name, slope in slopes.items() if name not in ("x", "y")}

    def _displaced(self, arguments: Named) -> tuple[Named, list[Callable[[Named], Named]]]:
        """The arguments of its density, and each step's way back."""
        own, ways_back = {name: arguments.pop(name) for name in self.own_parameters}, []
        steps = [partial(_unwarped, own)] if "warp" in own else []
        steps += [partial(step, name, own[name]) for name, step in _LINEAR.items() if name in own]
        for step in steps:
            moved, way_back = step(dict(arguments))
            arguments |= moved
            ways_back.append(way_back)
        return arguments, ways_back


def _unwarped(values: Named, point: Named) -> Step:
    warp, start, angle = (values[name] for name in _OF_A_WARP)
    x, y, cos, sin = point["x"], point["y"], np.cos(np.radians(angle)), np.sin(np.radians(angle))
    radius = np.sqrt(x * x + y * y + 1e-12)
    beyond = radius - start
    rounded = np.sqrt(beyond * beyond + _ONSET**2)
    lever = (beyond + rounded) * 0.5 / radius
    lift = lever * (cos * y + sin * x)

    def way_back(slopes: Named) -> Named:
        by_warp = -slopes["z"] * lift
        by_angle = slopes["z"] * lever * (sin * y - cos * x) * np.radians(warp)
        return {"warp": by_warp, "warp_radius": -warp * by_warp / rounded, "warp_angle": by_angle}

    return {"z": point["z"] - warp * lift}, way_back


def _unturned(axis: str, name: str, angle: Array, point: Named) -> Step:
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, z = cos * point[axis] + sin * point["z"], cos * point["z"] - sin * point[axis]

    def way_back(slopes: Named) -> Named:
        by_along, by_z = slopes[axis], slopes["z"]
        by_angle = (by_along * z - by_z * along) * (np.pi / 180)
        return {axis: cos * by_along - sin * by_z, "z": sin * by_along + cos * by_z, name: by_angle}

    return {axis: along, "z": z}, way_back


def _unsheared(name: str, shear: Array, point: Named) -> Step:
    cosh, sinh = np.cosh(shear / 2), np.sinh(shear / 2)
    x, y = cosh * point["x"] - sinh * point["y"], cosh * point["y"] - sinh * point["x"]

    def way_back(slopes: Named) -> Named:
        by_x, by_y = slopes["x"], slopes["y"]
        by_shear = -0.5 * (by_x * y + by_y * x)
        return {"x": cosh * by_x - sinh * by_y, "y": cosh * by_y - sinh * by_x, name: by_shear}

    return {"x": x, "y": y}, way_back


def _unstretched(name: str, stretch: Array, point: Named) -> Step:
    factor = np.exp(stretch / 2)
    x, y = point["x"] * factor, point["y"] / factor

    def way_back(slopes: Named) -> Named:
        by_x, by_y = slopes["x"], slopes["y"]
        return {"x": by_x * factor, "y": by_y / factor, name: 0.5 * (by_x * x - by_y * y)}

    return {"x": x, "y": y}, way_back


#: In the order in which they are undone.
_LINEAR: dict[str, Callable[[str, Array, Named], Step]] = {
    "pitch": partial(_unturned, "x"),
    "roll": partial(_unturned, "y"),
    "shear": _unsheared,
    "stretch": _unstretched,
}
