"""The steps of a fit: find the mode, check the likelihood there, sample, and diagnose."""

import platform
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace._util.seeds import random_stream
from vertrace._util.threads import process_map, single_threaded_blas
from vertrace.config.sections import InferenceSettings
from vertrace.errors import Caveat
from vertrace.fitting import mode_checks, prior_checks
from vertrace.fitting.checkpoint import Checkpoint, State
from vertrace.fitting.cluster_check import moving_clumps
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.schemes import Scheme, scheme_of
from vertrace.fitting.starts import modes_from
from vertrace.inference.evidence import log_evidence
from vertrace.inference.mode import Mode
from vertrace.inference.proposal import Proposal
from vertrace.inference.sampler import Draws
from vertrace.io.storage import PathLike
from vertrace.likelihood.binned import Binned
from vertrace.likelihood.likelihood import Likelihood
from vertrace.likelihood.product import Product
from vertrace.likelihood.sample_check import check_sample

_UNRELIABLE = {"not_converged", "first_look", "several_modes"}
_LIBRARIES = ("numpy", "scipy", "emcee", "mici", "numba", "arviz-stats")
#: A focused factor is right only near its focus, so the focus follows the mode until a search from
#: there gains less than so much in ln posterior.
_MOST_FOCUSES, _SETTLED = 8, 3


@dataclass(frozen=True)
class Sampled:
    """What a fit found. `Posterior` describes the fields."""

    chain: Array
    log_posterior: Array
    diagnostics: dict[str, Any]
    provenance: dict[str, Any]
    caveats: list[Caveat]


def sample(
    like: Likelihood, settings: InferenceSettings, seed: int, folder: PathLike | None
) -> Sampled:
    """Given a folder for checkpoints, a fit that was stopped goes on to the same chain."""
    check_sample(like)
    scheme = scheme_of(settings, like.model)
    provenance = _identity(like, settings, scheme, seed)
    checkpoint = (
        None if folder is None else Checkpoint(folder, provenance, settings.checkpoint_seconds)
    )

    with single_threaded_blas():
        if state := checkpoint and checkpoint.load(
            lambda stored: scheme.resumed(_posterior(like, stored.focus), stored)
        ):
            posterior = _posterior(like, state.focus)
        else:
            posterior, state = _start(like, scheme, random_stream(seed, "start"))
        if checkpoint:
            checkpoint.save(state)
        draws = scheme.run(posterior, state, seed, checkpoint)
        if checkpoint:
            checkpoint.save(state)
            provenance["checkpoint"] = checkpoint.path.name
        report = {key: value for key, value in draws.report.items() if "evidence" not in key}
        report["likelihood_error"] = float(state.likelihood_error)
        if settings.evidence_draws:
            report |= _evidence(posterior, state, draws, settings.evidence_draws, seed)
        caveats = draws.caveats + _caveats(posterior, state, draws.points)

    if state.binning.size:
        report["binning_shift"], report["binning_shift_error"] = state.binning.tolist()
    report["mode"] = posterior.prior.to_natural(state.mode).tolist()
    if state.focus.size:
        report["focus"] = state.focus.tolist()
    report["converged"] = not any(caveat.kind in _UNRELIABLE for caveat in caveats)
    report["warnings"] = [caveat.message for caveat in caveats]
    for warning in report["warnings"]:
        log.warning(warning)
    chain = posterior.prior.to_natural(draws.points)
    return Sampled(chain, draws.log_density, report, provenance, caveats)


def was_begun(like: Likelihood, settings: InferenceSettings, seed: int, folder: PathLike) -> bool:
    """Whether the folder holds a checkpoint of this very fit."""
    identity = _identity(like, settings, scheme_of(settings, like.model), seed)
    return Checkpoint(folder, identity, settings.checkpoint_seconds).exists()


def _identity(
    like: Likelihood, settings: InferenceSettings, scheme: Scheme, seed: int
) -> dict[str, Any]:
    """All that the chain depends on."""
    return {
        "label": like.stars.label,
        "n_stars": len(like.stars),
        "seed": seed,
        "sampler": {"name": settings.sampler, **dict(scheme.settings)},
        "likelihood": like.options,
        "fingerprint": like.fingerprint(),
        "versions": _versions(),
    }


def _posterior(like: Likelihood, focus: Array) -> LogPosterior:
    """With the likelihood's approximations made for the parameters `focus`, if there are any."""
    return LogPosterior(like.product.focused(focus) if focus.size else like.product)


def _start(
    like: Likelihood, scheme: Scheme, rng: np.random.Generator
) -> tuple[LogPosterior, State]:
    # The wide searches do without the factors that are quick only near their focus.
    quick = [factor for factor in like.product.further if not factor.slow_unfocused]
    posterior, focus = LogPosterior(Product(like.method, quick)), np.empty(0)
    left_out = len(quick) < len(like.product.further)

    def fitted(mode: Mode) -> Array:
        return posterior.coordinates.to_fitted(mode.y[None])[0][0]

    mode, *others = modes_from(posterior, scheme.starting_points(posterior, rng))
    ends = np.array([*map(fitted, [mode, *others]), *mode_checks.exchanged_peaks(posterior, mode)])
    if (heights := posterior(posterior.coordinates.from_fitted(ends))).max() > heights[0] + 1:
        (mode,) = modes_from(posterior, ends[heights.argmax(), None])
    without, theta = fitted(mode), posterior.prior.to_natural(fitted(mode))
    for _ in range(_MOST_FOCUSES if left_out else like.method.needs_focus(theta)):
        posterior, start = _posterior(like, focus := theta), mode.y
        (mode,) = modes_from(posterior, fitted(mode)[None])
        theta = posterior.prior.to_natural(fitted(mode))
        if mode.height - posterior(start[None])[0] < _SETTLED:
            break
    if left_out:  # They would move another peak about as they moved this one.
        ends = posterior.prior.clip(ends + fitted(mode) - without)
    binned = isinstance(like.method, Binned)
    checks = [
        lambda: mode_checks.binning_shift(posterior, mode),
        lambda: np.array(posterior.method.error_at(theta, every_star=False)),
        lambda: mode_checks.rival_mode(posterior, fitted(mode), ends),
    ]
    # Without bins the second check is the only long one, and has its own workers.
    binning, error, rival = process_map(lambda check: check(), checks, like.threads * binned)
    first, heights = scheme.first_points(posterior, mode, rng)
    return posterior, State(
        first[None],
        heights[None],
        unbounded=np.array(scheme.unbounded),
        mode=fitted(mode),
        focus=focus,
        likelihood_error=error,
        scale=mode.scale,
        rival=rival,
        binning=binning,
    )


def _evidence(
    posterior: LogPosterior, state: State, draws: Draws, size: int, seed: int
) -> dict[str, float]:
    rng, result = random_stream(seed, "evidence"), {}
    if "log_evidence" in draws.report:
        value, error = draws.report["log_evidence"], draws.report["log_evidence_error"]
    else:
        proposal = partial(Proposal, posterior.coordinates)
        value, error = log_evidence(
            posterior.in_fitted, draws.points, draws.log_density, proposal, rng, size
        )
    if state.binning.size and np.isfinite(value):
        # What the bins lose is put back, so that binned models can be compared with any other.
        theta = posterior.prior.to_natural(state.mode)
        result["likelihood_error"] = posterior.method.error_at(theta)
        value -= result["likelihood_error"]
    share, share_error = prior_checks.log_possible_share(posterior.model, rng)
    return result | {
        "log_evidence": value - share,
        "log_evidence_error": float(np.hypot(error, share_error)),
    }


def _caveats(posterior: LogPosterior, state: State, x: Array) -> list[Caveat]:
    """Those that do not depend on the sampler."""
    model = posterior.model
    return [
        *mode_checks.several_modes(model, state.mode, state.rival, x),
        *prior_checks.pressed_edges(model, x),
        *prior_checks.left_at_priors(model, x),
        *mode_checks.moved_by_bins(model, state.binning),
        *mode_checks.far_from_the_focus(posterior, state.focus, state.mode, x),
        *moving_clumps(posterior.method, model.prior.to_natural(state.mode)),
        *posterior.method.caveats(float(state.likelihood_error)),
    ]


def _versions() -> dict[str, str]:
    from vertrace import __version__

    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"vertrace": __version__, "python": platform.python_version(), **libraries}
