"""Is there a cluster among the stars whose motions were fitted?

Its members lie close together both on the sky and in motion. So each star's neighbours in those
four dimensions are counted, among the stars and among their replicas. If the model is right, a
neighbour is as likely to be the real motion as any one replica, so the count is binomial.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.likelihood.method import Method
from vertrace.likelihood.replicas import REPLICAS, fitted_motions
from vertrace.likelihood.spatial import Spatial

#: The radii of a neighbourhood, in degrees and in mas/yr: for far clusters, and for near ones.
_REACHES = ((0.5, 0.7), (4, 2))
#: A clump must be this unlikely, over all that were tried, and this many times the model's count.
_FALSE_ALARMS, _LEAST_CONTRAST = 1e-3, 2


def moving_clumps(method: Method, theta: Array) -> list[Caveat]:
    """A warning of the most significant one, if the model at `theta` has motions."""
    if not (isinstance(method, Spatial) and method.model.has_motions):
        return []
    stars, every = fitted_motions(method, theta)
    motions, replicas = every[:, 0], every[:, 1:].reshape(-1, 2)
    directions, found = sky.unit_vectors(stars.l, stars.b), []
    for angle, speed in _REACHES:
        place = directions / np.radians(angle)
        real = np.hstack([place, motions / speed])
        made = np.hstack([np.repeat(place, REPLICAS, axis=0), replicas / speed])
        seen, due = (
            KDTree(points, balanced_tree=False).query_ball_point(real, 1, return_length=True)
            for points in (real, made)
        )
        chance = bdtrc(seen - 2, seen - 1 + due, 1 / (1 + REPLICAS))  # It is its own neighbour.
        chance[seen < _LEAST_CONTRAST * due / REPLICAS] = 1
        best = np.lexsort([-seen, chance])[0]
        found.append((chance[best], best, seen[best], due[best] / REPLICAS))
    chance, best, count, expected = min(found)
    if not chance * len(stars) * len(_REACHES) < _FALSE_ALARMS:
        return []
    ra, dec = sky.to_icrs(stars.l[best], stars.b[best])
    message = (
        f"{count} stars near RA {ra:.2f}°, Dec {dec:.2f}° move together, at about pmra = "
        f"{motions[best, 0]:.1f} and pmdec = {motions[best, 1]:.1f} mas/yr, where the model has "
        f"{expected:.1f}. A cluster pulls the velocities and the densities; cut it out with a "
        "circle in footprint.masks."
    )
    return [Caveat("moving_clump", message)]
