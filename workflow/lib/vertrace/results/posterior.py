"""A fit's result, and all that can be asked of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace._util.paths import DATA
from vertrace._util.progress import log
from vertrace._util.threads import available_threads
from vertrace.config.sections import DEFAULT_SEED, CatalogueSettings, PlotSettings
from vertrace.errors import Caveat, InputError
from vertrace.io import storage
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.space import Space
from vertrace.results.densities import density_profile, intervals, local_densities
from vertrace.results.distances import star_distances
from vertrace.results.galaxy_values import density_at, luminosity_table
from vertrace.results.goodness import Goodness, compare_with_data
from vertrace.results.many_predictions import predicted
from vertrace.results.observed import Observed
from vertrace.results.posterior_file import read_posterior, write_posterior
from vertrace.results.prediction import ANYWHERE, DRAWS, Survey, beyond_the_fit
from vertrace.results.setup import Setup
from vertrace.stars import Stars
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MILKY_WAY = DATA / "milky_way.nc"
_DRAWS_FOR_STARS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The result of a fit: its draws, and the tables and figures that follow from them.

    `fit`, `fit_catalogue` and `Posterior.load` give one.

    Attributes
    ----------
    names : list of str
        The free parameters.
    chain : array, shape (draws, walkers, parameters)
        Their values. `samples` is the same as (samples, parameters).
    log_posterior : array, shape (draws, walkers)
        ln of likelihood times prior, in the fitted coordinates.
    diagnostics : dict
        `converged`, `warnings`, `ess`, `r_hat`, `autocorrelation_time`, `mode`,
        `likelihood_error`, `log_evidence` and `log_evidence_error`. One that was not measured, or
        cannot be trusted, is NaN. The No-U-Turn sampler adds `divergences`, the `gradients` that
        it used, and `tree_depths`, which counts the draws at each depth. If the stars were binned,
        `binning_shift` and `binning_shift_error` say how far finer bins would move each
        parameter, in σ.
    provenance : dict
        `seed`, `versions`, `sampler`, and for a catalogue or the workflow, `config`.

    Examples
    --------
    >>> posterior = vt.Posterior.load("north/posterior.nc")  # doctest: +SKIP
    >>> posterior.plot_density().savefig("density.pdf")  # doctest: +SKIP
    """

    names: list[str]
    chain: Array
    log_posterior: Array
    diagnostics: dict[str, Any]
    provenance: dict[str, Any]
    #: `diagnostics["warnings"]`, as data.
    caveats: list[Caveat] = field(default_factory=list)
    setup: Setup = field(default_factory=Setup)
    _goodness: list[Goodness] = field(default_factory=list, init=False)

    def __repr__(self) -> str:
        verdict = "converged" if self.diagnostics["converged"] else "NOT CONVERGED"
        verdict = "a first look" if self.first_look else verdict
        size = f"{len(self.names)} parameters from {self.provenance['n_stars']:,} stars"
        label = self.label and f", {self.label}"
        return f"<Posterior: {size}, {len(self.samples):,} samples, {verdict}{label}>"

    @property
    def samples(self) -> Array:
        """The draws of all walkers, as (samples, parameters)."""
        return self.chain.reshape(-1, len(self.names))

    @property
    def label(self) -> str:
        """That of the stars, which marks a simulation."""
        return self.provenance["label"]

    @property
    def first_look(self) -> bool:
        """Whether its draws are from a Gaussian at the mode that cannot be trusted."""
        return self.provenance["sampler"]["name"] == "laplace" and not self.diagnostics["converged"]

    @property
    def mode(self) -> Array:
        """The parameters at the posterior's peak, in the order of `names`.

        Unlike the medians of `summary`, they are one Galaxy, which fits the stars.
        """
        return np.array(self.diagnostics["mode"])

    def subsample(self, size: int) -> Array:
        """Some of the samples, always the same ones."""
        return self.samples[np.random.default_rng(0).permutation(len(self.samples))[:size]]

    def summary(self) -> pd.DataFrame:
        """Each parameter's median and 68% interval.

        **The medians are not one Galaxy.** The parameters trade against each other, so together
        their medians can predict a fifth too few stars. For one Galaxy, take `mode` or a row of
        `samples`.

        Returns
        -------
        DataFrame
            `parameter, median, p16, p84, ess, r_hat`, as in summary.csv.
        """
        frame = intervals(dict(zip(self.names, self.samples.T, strict=True)))
        return frame.assign(ess=self.diagnostics["ess"], r_hat=self.diagnostics["r_hat"])

    def densities(self, mass_per_star: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The number and mass densities at the Sun, of stars with M_G < 12.

        Parameters
        ----------
        mass_per_star : dict of str to float, optional
            Solar masses per star with M_G < 12, for any component. The default is that of the
            fit's config, `catalogue.mass_per_star`.

        Returns
        -------
        DataFrame
            `quantity, median, p16, p84, unit`, as in derived.csv.
        """
        return local_densities(self.setup, self.subsample(2000), self._masses(mass_per_star))

    def density_profile(self, mass_per_star: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The total density against the height above the Galactic plane, at the Sun's radius.

        Parameters
        ----------
        mass_per_star : dict of str to float, optional
            Solar masses per star with M_G < 12, for any component. The default is that of the
            fit's config, `catalogue.mass_per_star`.

        Returns
        -------
        DataFrame
            `z` in kpc, stars with M_G < 12 per pc³ (`median, p16, p84`), and solar masses per pc³
            (`mass_median`, …), as in density_profile.csv.
        """
        return density_profile(self.setup, self.subsample(2000), self._masses(mass_per_star))

    def density(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, component: str | None = None
    ) -> Array:
        """The stars with M_G < 12 per pc³ at any points, for each draw.

        Parameters
        ----------
        x, y, z : array
            In kpc from the Galactic centre. The Sun is at x = −R0, l = 90° lies along y, and north
            is z > 0. They are broadcast together.
        component : str, optional
            One component, or "thin_discs" for the sum of those. The default is the sum of all.

        Returns
        -------
        array, shape (samples, …)
            A row for each of `samples`.

        Examples
        --------
        >>> draws = vt.Posterior.milky_way().density(-8.27, 0, [1, 2, 4], "halo")
        >>> np.percentile(draws, [16, 50, 84], axis=0).shape
        (3, 3)
        """
        return density_at(self._space(self.samples), x, y, z, component)

    def luminosity_function(self) -> pd.DataFrame:
        """The stars per pc³ and per magnitude of M_G, in the plane at the Sun's radius.

        Returns
        -------
        DataFrame
            `component, abs_g, median, p16, p84`, as in luminosity_function.csv. After the
            components come any `thin_discs`, and the `total`.
        """
        return luminosity_table(self._space(self.subsample(1000)))

    def goodness_of_fit(self, stars: Any = None) -> pd.DataFrame:
        """Tests of the best model against the counts on the sky, and in all that it fits.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The fitted stars, if this was loaded and they are not beside its file.

        Returns
        -------
        DataFrame
            `check, chi_squared, degrees_of_freedom, p_value`, as in goodness_of_fit.csv.
        """
        return self.goodness(stars).scores()

    def stars(self, stars: Any = None) -> pd.DataFrame:
        """Each star's distance and component, and how common such a star is in the fitted Galaxy.

        A star's colour and its proper motion count too, if both it and the model have them.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The default is the fitted stars. It warns of others that lie beyond their sky or G.

        Returns
        -------
        DataFrame
            A row for each star, in order: `source_id` if the stars have one, `l, b, g`,
            `distance_median, distance_p16, distance_p84` in kpc, and `p_NAME`, its probability
            for each component and for `quasars`. The distance is that which it has if it is a star.
            `log_density` is `Likelihood.per_star`, with the density averaged over the posterior.
        """
        setup, stars = self.setup, self.setup.checked(stars)
        if not setup.fitted(stars):
            for warning in beyond_the_fit(setup, stars):
                log.warning(warning)
        return self.star_table(stars, setup.dust_towards(stars))

    def star_table(self, stars: Stars, dust: Dust | None) -> pd.DataFrame:
        """That of `stars`, behind any dust, and without its checks."""
        # The parameters' own errors matter only where the stars are few.
        theta = (
            self.mode if self.provenance["n_stars"] > 25_000 else self.subsample(_DRAWS_FOR_STARS)
        )
        threads = self.setup.like.threads if self.setup.like else available_threads()
        return star_distances(self._space(theta), stars, dust, threads)

    def predict(
        self,
        footprint: Footprint | None = None,
        selection: Selection | None = None,
        *,
        fields: Any = None,
        radius: Any = None,
        map: int | None = None,
        g: ArrayLike | None = None,
        parallax: ArrayLike | None = None,
        bp_rp: ArrayLike | None = None,
        pmra: ArrayLike | None = None,
        pmdec: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        abs_g: ArrayLike | None = None,
        dust: Any = None,
        stars: Any = None,
        **further: ArrayLike,
    ) -> pd.DataFrame:
        """The number of sources that this fit expects in a field, with its errors.

        It warns where it goes beyond the fit's own stars, and refuses |b| < 10°.

        Parameters
        ----------
        footprint : Footprint, optional
        selection : Selection, optional
            The default is the fit's own, with any subsampling. That of `Posterior.milky_way` is
            every source with 5 < G < 20, or between the ends of `g`.
        g, parallax, bp_rp : array, optional
            The edges of bins in G, in measured parallax (mas, with EDR3's errors), and in measured
            colour. The first and last may be infinite. Each default is one bin that holds all.
        pmra, pmdec : array, optional
            Likewise in measured proper motion (mas/yr), if the fit has motions.
        distance, abs_g : array, optional
            Likewise in true distance (kpc) and in true M_G. Quasars lie at infinity, and in no bin
            of M_G.
        fields : str, Path, astropy Table or DataFrame, optional
            In place of a `footprint`: many cones, with `name`, `ra` and `dec` or `l` and `b`, and
            `radius`. They can have no bins of parallax or motion.
        radius : float, optional
            In degrees, for `fields` without their own.
        map : int, optional
            Or else each nested ICRS HEALPix pixel at this nside.
        dust : str, Path, dict or callable, optional
            As for `Likelihood`. The default is the fit's own, which keys without a `source` change,
            and "none" removes.
        stars : Stars, astropy Table or DataFrame, optional
            A sample of that field, to set beside the prediction. Any limits in colour are applied
            to it. If colours are needed, the prediction is for the share that has one at each G.
        **further : array
            The edges of bins in any further observable that the model has.

        Returns
        -------
        DataFrame
            A row for each bin, with its edges, such as `g_min, g_max`. `total` is the expected
            count, `total_p16, total_p84` its 68% interval, and `scatter` the 1σ by which real
            fields depart from it besides their Poisson noise. Each component has `NAME, NAME_p16,
            NAME_p84`. `extrapolated` marks what the fit has not seen. With `stars`, `observed`
            counts them, and `excess` is the chance of such a count under all three errors, in σ.
            Many fields or pixels have their rows in turn, after columns that say which they are.
            One that reaches below |b| = 10° has NaN counts, and is marked `in_plane`.

        Examples
        --------
        >>> field = vt.Footprint.cones([{"ra": 132.8, "dec": 11.8, "radius": 0.5}])
        >>> vt.Posterior.milky_way().predict(field, g=[14, 17, 20])["g_max"].tolist()
        [17.0, 20.0]
        """
        bins = {"g": g, "parallax": parallax, "bp_rp": bp_rp, "pmra": pmra, "pmdec": pmdec}
        bins |= {"distance": distance, "abs_g": abs_g, **further}
        if fields is not None or map is not None or radius is not None:
            if footprint is not None or stars is not None:
                raise InputError(
                    "fields and map take the place of a footprint and stars; leave those out"
                )
            survey = Survey.of(self.setup, ANYWHERE, selection, dust, g)
            return predicted(survey, self.subsample(DRAWS), bins, fields, radius, map)
        survey = Survey.of(self.setup, footprint, selection, dust, g)
        found = survey.predict(self.subsample(DRAWS), **bins)
        for warning in survey.warnings(found.edges["g"][-1]):
            log.warning(warning)
        if stars is None:
            return found.table()
        observed = Observed.of(stars, survey.footprint)
        return found.like(observed, *found.edges).table(observed)

    def simulate(
        self,
        footprint: Footprint,
        selection: Selection | None = None,
        seed: int = DEFAULT_SEED,
        *,
        dust: Any = None,
    ) -> Stars:
        """Draw the sources of a field, as Gaia would see them.

        Each seed takes its own Galaxy from the posterior, so that samples differ by the fit's
        errors as well as by Poisson noise.

        Parameters
        ----------
        footprint : Footprint
        selection : Selection, optional
            As for `predict`.
        seed : int, default 1
        dust : str, Path, dict or callable, optional
            As for `predict`.

        Returns
        -------
        Stars
            With their `component` and `true_distance`, and with `bp_rp` and proper motions if the
            fit has those.

        Examples
        --------
        >>> field = vt.Footprint.cones([{"l": 0, "b": 90, "radius": 0.5}])
        >>> "halo" in vt.Posterior.milky_way().simulate(field).component
        True
        """
        survey = Survey.of(self.setup, footprint, selection, dust)
        stars = survey.simulate(self.samples, seed, self.label)
        for warning in survey.warnings(survey.selection.g_edges[-1]):
            log.warning(warning)
        return stars

    def plot_corner(self) -> "Figure":
        """Plot the parameters against each other.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.corner import natural_corner

        return self._plot(lambda: natural_corner(self.setup.model, self.samples, self.first_look))

    def plot_data(self, stars: Any = None) -> "Figure":
        """Plot the stars' counts against the best model's, with the residuals.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The fitted stars, if this was loaded and they are not beside its file.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.checks import data_against_model

        return self._plot(lambda: data_against_model(self.goodness(stars), self.setup.model))

    def plot_density(self) -> "Figure":
        """Plot each component's density against height, with its 68% interval.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.density import density_against_height

        return self._plot(lambda: density_against_height(self.setup, self.subsample(400)))

    def plot_luminosity_function(self) -> "Figure":
        """Plot the table of `luminosity_function`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.density import luminosity_functions

        return self._plot(lambda: luminosity_functions(self.luminosity_function()))

    def plot_density_map(self) -> "Figure":
        """Map the total density in R and z, on the Sun's side of the Galaxy, with its error.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.maps import density_map

        return self._plot(lambda: density_map(self.setup, self.subsample(200)))

    def plot_sky(self, stars: Any = None) -> "Figure":
        """Map the stars' counts less the best model's over the whole sky.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The fitted stars, if this was loaded and they are not beside its file.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.maps import sky_residuals

        return self._plot(lambda: sky_residuals(self.goodness(stars), self.setup.footprint))

    def plot_counts(self) -> "Figure":
        """Map the counts of each of its maps over the best model's.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.maps import map_residuals

        if not self.setup.counts:
            raise InputError("this fit has no maps of counts; give it some, under counts")
        return self._plot(lambda: map_residuals(self.setup, self.mode))

    def plot_colour_magnitude(self, stars: Any = None) -> "Figure":
        """Plot the data, model and residuals in colour and G, and each component's sequence.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The fitted stars, if this was loaded and they are not beside its file.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.colours import colour_magnitude

        if not (model := self.setup.model).has_colours:
            raise InputError("this fit has no colours; fit with preset: milky_way_colour")
        return self._plot(
            lambda: colour_magnitude(self.goodness(stars), model, self.subsample(400))
        )

    def plot_motions(self, stars: Any = None) -> "Figure":
        """Plot the data, model and residuals in proper motion, for the stars whose motions it fits.

        Parameters
        ----------
        stars : Stars, astropy Table or DataFrame, optional
            The fitted stars, if this was loaded and they are not beside its file.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.motions import motions_against_model

        self._require_motions()
        return self._plot(lambda: motions_against_model(self.goodness(stars)))

    def plot_velocities(self) -> "Figure":
        """Plot each component's rotation and dispersions against height, with 68% intervals.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vertrace.results.figures.motions import velocities_against_height

        self._require_motions()
        return self._plot(lambda: velocities_against_height(self.setup, self.subsample(400)))

    def goodness(self, stars: Any = None) -> Goodness:
        """The binned counts behind `goodness_of_fit` and `plot_data`."""
        like = self.setup.likelihood(stars)
        if not self.setup.fitted(like.stars):
            raise InputError("these are not the stars that were fitted; pass those, in their order")
        if not self._goodness:
            self._goodness.append(compare_with_data(like.product, self.mode))
        return self._goodness[0]

    def _space(self, theta: Array) -> Space:
        return Space(self.setup.model, self.setup.footprint, theta)

    def _require_motions(self) -> None:
        if not self.setup.model.has_motions:
            raise InputError("this fit has no motions; fit a model whose components have a motion")

    def _masses(self, given: Mapping[str, float] | None) -> Array:
        names = self.setup.model.components
        masses = dict(self.setup.record.get("mass_per_star", CatalogueSettings().mass_per_star))
        for name, mass in (given or {}).items():
            if name not in {*names, *masses}:
                raise InputError(f"mass_per_star has {name!r}; use one of {', '.join(names)}")
            masses[name] = units.in_unit(mass, "Msun", f"mass_per_star's {name}")
        return np.array([masses.get(name, masses["other"]) for name in names])

    def _plot(self, draw: Callable[[], "Figure"]) -> "Figure":
        from vertrace.results.figures import style

        with style.styled(PlotSettings()):
            return style.titled(draw(), self.label)

    def save(self, path: storage.PathLike) -> None:
        """Store it as netCDF, which `arviz.from_netcdf` opens too.

        The file holds the model, the survey and any maps of counts, and not the stars.

        Parameters
        ----------
        path : str or Path
        """
        write_posterior(path, vars(self))

    @classmethod
    def milky_way(cls) -> "Posterior":
        """A fit to real stars that comes with the package, from which to `predict` any field.

        It is `preset: milky_way_full`, fitted at |b| > 20° to Gaia EDR3 stars with G < 20 in 31
        small fields (from Vasiliev & Baumgardt 2021), and to two maps of DR3's counts
        (ESA/Gaia/DPAC). It does not hold those stars.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> vt.Posterior.milky_way().diagnostics["converged"]
        True
        """
        return cls.load(MILKY_WAY)

    @classmethod
    def load(cls, path: storage.PathLike, like: Likelihood | None = None) -> "Posterior":
        """Read a posterior that `save` or a fit stored.

        Parameters
        ----------
        path : str or Path
        like : Likelihood, optional
            The one that was fitted. It is needed only if the model cannot be rebuilt from the
            file, as when its profile was defined in another notebook.

        Returns
        -------
        Posterior
        """
        fields = read_posterior(path)
        setup = fields.pop("setup")
        if like is not None:
            if like.model.names != fields["names"] or not setup.fitted(like.stars):
                raise InputError(f"{path}: it was fitted to other stars or parameters; pass those")
            setup = Setup(
                setup.record | Setup.of(like).record, like.selection, like, setup.file, like.counts
            )
        return cls(**fields, setup=setup)
