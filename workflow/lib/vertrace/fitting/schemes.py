"""What each value of `inference.sampler` does: where it starts, and which density it samples."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.config.sections import InferenceSettings
from vertrace.fitting import starts
from vertrace.fitting.checkpoint import Checkpoint, State
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.inference.ensemble import AdaptiveSampler, EnsembleSampler, PaperSampler
from vertrace.inference.laplace import LaplaceSampler
from vertrace.inference.mode import Mode, near_the_mode
from vertrace.inference.sampler import Draws, Goal, Job, Sampler
from vertrace.model.model import Model

#: From this many parameters on, `fast` is the No-U-Turn sampler.
MANY_PARAMETERS = 20
#: What `min_ess: null` stands for: with emcee, with NUTS, and with NUTS for `Model.minor`.
_ESS_OF_FEW, _ESS_OF_MANY, _ESS_OF_MINOR = 1000, 400, 100


def scheme_of(settings: InferenceSettings, model: Model) -> "Scheme":
    """The one that the settings name."""
    if settings.sampler == "paper":
        return _Paper(settings.paper)
    if settings.sampler == "laplace":
        return _Laplace(settings.laplace)
    if len(model.names) >= MANY_PARAMETERS:
        return _Nuts(settings.fast)
    return _Adaptive(settings.fast.replace(min_ess=settings.fast.min_ess or _ESS_OF_FEW))


class Scheme(ABC):
    """A sampler, with what it needs of a fit."""

    #: Whether it moves in the coordinates y of `Coordinates`, and not in the priors' own x.
    unbounded: ClassVar[bool]

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    def starting_points(self, posterior: LogPosterior, rng: np.random.Generator) -> Array:
        """The points x where the searches for the mode begin."""
        return starts.plausible_starts(posterior, rng, self.settings.starts)

    @abstractmethod
    def first_points(
        self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Where the chains begin, in its own coordinates, and the log density there."""

    @abstractmethod
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        """Go on from the `state` to the end. The draws are of x."""

    def resumed(self, posterior: LogPosterior, stored: State) -> State | None:
        """The state to go on from, or None if the likelihood or the sampler has changed."""
        density = posterior if stored.unbounded else posterior.in_fitted
        change = density(stored.chain[-1, :4]) - stored.log_posterior[-1, :4]
        if not np.all(np.abs(change) < 0.01 + 1e-7 * len(posterior.method.stars)):  # of rounding
            return None
        if stored.unbounded == self.unbounded:
            return stored
        if stored.unbounded or not stored.scale.size:
            return None
        log.warning(
            "This checkpoint is of an earlier release's sampler, so the chains start anew from its "
            "mode and its last points."
        )
        y = posterior.coordinates.from_fitted(stored.chain[-1])
        return stored.restarted(y, posterior(y))


class _Ensemble(Scheme):
    unbounded = False

    @abstractmethod
    def sampler(self, posterior: LogPosterior) -> EnsembleSampler: ...

    def _walkers(self, mode: Mode) -> int:
        """emcee needs at least two for each parameter."""
        wanted = self.settings.walkers
        return wanted if wanted > 2 * len(mode.y) else 4 * len(mode.y)

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        names, widths = posterior.model.names, np.empty(0)
        goal = Goal(names, np.full(len(names), self.settings.min_ess), self.settings.max_r_hat)
        if state.scale.size:  # A checkpoint of format version 1 or 2 lacks it.
            x_by_y = posterior.linearised(posterior.coordinates.from_fitted(state.mode[None])[0])[2]
            widths = np.linalg.norm(x_by_y.T @ state.scale, axis=1)
        with posterior.likelihood.sampling(state.mode, widths) as evaluate:
            density = partial(posterior.in_fitted, evaluate=evaluate)
            return self.sampler(posterior).run(density, state, Job(goal, seed, store=checkpoint))


class _Paper(_Ensemble):
    @override
    def starting_points(self, posterior: LogPosterior, rng: np.random.Generator) -> Array:
        return starts.starts_from_the_prior(posterior, rng, self.settings)

    @override
    def first_points(
        self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        x = starts.tiny_ball(posterior, mode, rng, self._walkers(mode), self.settings.ball_variance)
        return x, posterior.in_fitted(x)

    @override
    def sampler(self, posterior: LogPosterior) -> EnsembleSampler:
        return PaperSampler(self.settings)


class _Adaptive(_Ensemble):
    @override
    def first_points(
        self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        y = near_the_mode(posterior, mode, rng, self._walkers(mode))
        return (x := posterior.coordinates.to_fitted(y)[0]), posterior.in_fitted(x)

    @override
    def sampler(self, posterior: LogPosterior) -> EnsembleSampler:
        return AdaptiveSampler(self.settings.max_steps, posterior.coordinates)


def _run_unbounded(sampler: Sampler, posterior: LogPosterior, state: State, job: Job) -> Draws:
    """Sample in y, and give the goal and the result x."""

    def in_x(y: Array) -> tuple[Array, Array]:
        if not y.size:
            return y, np.zeros(y.shape[:-1])
        with np.errstate(all="ignore"):
            x, log_jacobian = posterior.coordinates.to_fitted(y.reshape(-1, y.shape[-1]))
        return x.reshape(y.shape), log_jacobian.reshape(y.shape[:-1])

    goal = replace(job.goal, parameters=lambda y: in_x(y)[0])
    draws = sampler.run(posterior, state, replace(job, goal=goal))
    x, log_jacobian = in_x(draws.points)
    return replace(draws, points=x, log_density=draws.log_density - log_jacobian)


class _Nuts(Scheme):
    """It has a chain for each 16 `walkers`, and at least four."""

    unbounded = True

    @override
    def first_points(
        self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        y = near_the_mode(posterior, mode, rng, max(self.settings.walkers // 16, 4))
        return y, posterior(y)

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        from vertrace.inference.nuts import NutsSampler  # Small fits need not wait for Mici.

        settings, model, rounded = self.settings, posterior.model, posterior.rounded()
        min_ess = np.full(len(model.names), settings.min_ess or _ESS_OF_MANY)
        min_ess[model.minor] = settings.min_ess or _ESS_OF_MINOR
        job = Job(
            Goal(model.names, min_ess, settings.max_r_hat), seed, posterior.threads, checkpoint
        )
        rounded.value_and_gradient(state.chain[-1, 0])  # The workers inherit its bins.
        return _run_unbounded(NutsSampler(settings.max_steps, state.scale), rounded, state, job)


class _Laplace(Scheme):
    unbounded = True

    @override
    def first_points(
        self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        return mode.y[None], posterior(mode.y[None])

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        # No posterior is much wider than its prior, but the Gaussian's tail in a density can be.
        sampler = LaplaceSampler(self.settings.draws, state.scale, 3.5 * posterior.prior.widths)
        job = Job(Goal(posterior.model.names, np.zeros(0), np.inf), seed, posterior.threads)
        return _run_unbounded(sampler, posterior, state, job)
