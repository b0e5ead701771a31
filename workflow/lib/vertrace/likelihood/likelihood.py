"""ln L = Σ ln density − expected count."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace._util.threads import available_threads, single_threaded_blas
from vertrace.catalogue.count_maps import CountMap
from vertrace.catalogue.tables import as_stars
from vertrace.config.explaining import checked
from vertrace.config.sections import LikelihoodSettings
from vertrace.errors import InputError
from vertrace.forward.observables import unbinned_of
from vertrace.likelihood import fingerprint
from vertrace.likelihood.binned import Binned
from vertrace.likelihood.conditional import Conditional
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.maps import MapFactor
from vertrace.likelihood.method import Method
from vertrace.likelihood.per_star import PerStar
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.product import Product
from vertrace.likelihood.vertical.likelihood import Vertical
from vertrace.model.model import Model
from vertrace.model.observer import SUN_VELOCITY
from vertrace.planning.unused import idle_keys
from vertrace.stars import Stars
from vertrace.survey.dust import as_dust, reddening_of
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import EVERYTHING, Selection

_DEFAULT = LikelihoodSettings()


class Likelihood:
    """The Poisson likelihood of a model, given some stars and the survey that found them.

    It takes the stars as they are. `fit` refuses any outside the footprint or the selection.

    Parameters
    ----------
    model : Model
    stars : Stars, astropy Table or DataFrame
    footprint : Footprint
    selection : Selection, optional
        None means a sample that is complete at every G, which only a vertical model can have.
    dust : str, Path, dict or callable, optional
        "embedded" for the SFD map, a HEALPix FITS map of E(B−V), the keys of the config's `dust`,
        or a function that gives A_G for arrays of l and b in degrees and distance in kpc.
    counts : list of CountMap, optional
        Maps of counts to fit beside the stars. The model then needs a `lumpiness`.
    integrator : {"fast", "quadrature", "gauss_hermite"}
        How to integrate over distance. The last is the paper's recipe.
    hermite_nodes : int, default 11
        For "gauss_hermite".
    compress : bool, default True
        Let the fast integrator stand a weighted subset, or counts in bins, for the stars.
    resolution : float, default 1
        From 1 to 6. In three dimensions, it makes the cells of the sky and the shells of distance
        this many times finer, for a density with small features. The cost grows as its cube.
    motion_stars : int, default 5000
        The most stars whose proper motions are fitted beside counts in bins. Far ones are favoured.
    faint_cut_sigmas : float, optional
        k, if you removed the stars whose ϖ − kσ puts them beyond M_G = 12.
    threads : int, optional
        The default is all. It changes the run time, and never the result.

    Examples
    --------
    >>> stars = vt.Stars(l=[10, 20], b=[85, 88], g=[15, 18], distance=[0.5, 2])
    >>> vt.Likelihood(vt.Model.paper(), stars, vt.Footprint.caps("north"))
    <Likelihood: 2 stars, 11 free parameters, integrator fast>
    """

    def __init__(
        self,
        model: Model,
        stars: Any,
        footprint: Footprint,
        selection: Selection | None = None,
        *,
        dust: Any = None,
        counts: Sequence[CountMap] = (),
        integrator: str = _DEFAULT.integrator,
        hermite_nodes: int = _DEFAULT.hermite_nodes,
        compress: bool = _DEFAULT.compress,
        resolution: float = _DEFAULT.resolution,
        motion_stars: int = _DEFAULT.motion_stars,
        faint_cut_sigmas: float | None = None,
        threads: int | None = None,
    ) -> None:
        given = {"integrator": integrator, "hermite_nodes": hermite_nodes, "compress": compress}
        given = {key: units.in_unit(value, "", key) for key, value in given.items()}
        faint_cut_sigmas = units.in_unit(faint_cut_sigmas, "", "faint_cut_sigmas")
        self.options = given | {"faint_cut_sigmas": faint_cut_sigmas}
        later = {"resolution": resolution, "motion_stars": motion_stars}
        later = {key: units.in_unit(value, "", key) for key, value in later.items()}
        settings = checked(LikelihoodSettings, given | {"compress": bool(compress)} | later)
        changed = {key: value for key, value in settings if value != getattr(_DEFAULT, key)}
        # Only those that were changed, as a checkpoint knows its fit by these.
        self.options |= {key: changed[key] for key in later if key in changed}
        model.check_colours(selection is not None and selection.cuts_colour)
        check_measurements(model, stars := as_stars(stars))
        self.model, self.stars = model, stars
        self.footprint, self.selection = footprint, selection
        self.faint_cut_sigmas = faint_cut_sigmas
        self.threads = int(threads or 0) or available_threads()
        self.dust, self.counts = as_dust(dust), _checked_maps(model, counts)
        if (
            selection is None
            and faint_cut_sigmas is not None
            and model.vertical
            and not model.quasars
        ):
            selection = EVERYTHING  # The cut makes the count an integral over G.
        problem = Problem(
            model, stars, footprint, selection, self.dust, faint_cut_sigmas, settings, self.threads
        )
        self.plane_parallel = model.plane_parallel and self.dust is None
        # EVERYTHING has no faint end for bins to stop at, so this asks for the user's selection.
        binned = self.selection is not None and settings.integrator == "fast" and settings.compress
        kind = Vertical if self.plane_parallel else Binned if binned else PerStar
        for key, reason in idle_keys(settings, model, self.plane_parallel, binned).items():
            if key in changed:
                log.warning("%s has no effect, as %s.", key, reason)
        if not model.has_motions and model.sun.parameters.keys() & SUN_VELOCITY.keys():
            log.warning("The Sun's velocity has no effect, as the model has no motions.")
        self.method: Method = kind(problem)
        # Star by star, the first factor has every observable already.
        further: list[Factor] = [MapFactor(problem, own) for own in self.counts]
        if isinstance(self.method, Binned) and unbinned_of(model):
            further.append(Conditional(self.method))
        self.product = Product(self.method, further)

    def __repr__(self) -> str:
        size = f"{len(self.stars):,} stars, {len(self.model.names)} free parameters"
        return f"<Likelihood: {size}, integrator {self.options['integrator']}>"

    def __call__(self, theta: ArrayLike) -> Array:
        """The Poisson log-likelihood: the sum of `per_star`, less `expected_count`.

        Beyond the paper's kind of model, the fast integrator gives the likelihood of counts in
        bins. It peaks where that sum does, within the errors, but lies lower by a near constant.
        Proper motions are then taken from up to `motion_stars` stars, by a quadrature that is far
        slower than the one within a fit. Any maps of counts add their own term.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        float, or array of shape (k,)
            −∞ where the parameters describe no possible Galaxy.
        """
        return _shaped_like(theta, self.product.evaluate(self.model.as_rows(theta)))

    def per_star(self, theta: ArrayLike) -> Array:
        """ln of the model's density at each star, without the selection.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        array, shape (stars,) or (k, stars)
            Per steradian, per magnitude of G, and per mas of parallax or per kpc of distance.
            Where the model and the star have a colour, it is per magnitude of that too, and where
            they have a proper motion, per (mas/yr)².
        """
        return _shaped_like(theta, self.method.per_star(self.model.as_rows(theta)))

    def expected_count(self, theta: ArrayLike) -> Array:
        """The number of stars that the selection should leave in the footprint.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        float, or array of shape (k,)
        """
        return _shaped_like(theta, self.method.expected_count(self.model.as_rows(theta)))

    def gradient(self, theta: ArrayLike) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        array, shaped like `theta`
        """
        with single_threaded_blas(), np.errstate(all="ignore"):
            rows = self.model.as_rows(theta)
            return _shaped_like(
                theta, np.array([self.product.value_and_gradient(row)[1] for row in rows])
            )

    def fingerprint(self) -> str:
        """A digest of everything that ln L depends on."""
        arrays = self.stars.measurements()
        if self.selection is not None:
            arrays += [self.selection.g_edges, self.selection.probability]
        arrays.append(fingerprint.probe(self.model))
        if self.dust is not None:
            arrays.append(self.dust.probe(self.stars))
        arrays += self.stars.of_traits(self.model.trait_measurements)
        if self.model.has_colours:
            limits = (self.selection or EVERYTHING).bp_rp_range
            arrays.append(np.array([*limits, reddening_of(self.dust)]))
        arrays += [array for own in self.counts for array in own.stored()[0].values()]
        return fingerprint.digest((self.model, self.footprint, self.options), arrays)


def check_measurements(model: Model, stars: Stars, any_will_do: bool = False) -> None:
    """Each trait is measured in whole or not at all, and unless `any_will_do`, for some stars."""
    if len(stars) == 0 or not stars.sin_b.all():
        raise InputError("the likelihood needs at least one star, and none at b = 0")
    for trait, names in model.measured_traits.items():
        first, *others = (np.isnan(stars.columns().get(name, np.nan)) for name in names)
        if first.all() and not any_will_do:
            raise InputError(
                f"this model fits {trait}, and the stars have none; give them {', '.join(names)}"
            )
        for name, missing in zip(names[1:], others, strict=True):
            if count := np.sum(missing & ~first):
                raise InputError(
                    f"{count:,} stars have {names[0]} but no {name}; give them both, or neither"
                )


def _checked_maps(model: Model, counts: Any) -> list[CountMap]:
    maps = list(counts) if isinstance(counts, list | tuple) else [counts]
    if not all(isinstance(own, CountMap) for own in maps):
        raise InputError("counts must be a list of maps, such as vt.CountMap.read(…) gives")
    if maps and not model.lumpiness:
        raise InputError(
            "a fit to maps measures their scatter; give the model lumpiness=vt.Lumpiness()"
        )
    if model.lumpiness and not maps:
        log.warning("The model's lumpiness has no effect, as there are no counts.")
    return [own if model.has_colours else own.without_colours() for own in maps]


def _shaped_like(theta: ArrayLike, result: Array) -> Array:
    return result[0] if np.ndim(theta) == 1 else result
