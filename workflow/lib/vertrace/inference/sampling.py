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
from vertrace._util.threads import single_threaded_blas
from vertrace.config.sections import InferenceSettings
from vertrace.errors import Caveat
from vertrace.inference import diagnostics, mode_checks
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.ensemble import FastSampler, PaperSampler
from vertrace.inference.evidence import log_evidence, log_possible_share
from vertrace.inference.laplace import LaplaceSampler
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode, find_modes
from vertrace.inference.nuts import NutsSampler
from vertrace.inference.proposal import Proposal
from vertrace.inference.sampler import Draws, Sampler
from vertrace.io.storage import PathLike
from vertrace.likelihood.likelihood import Likelihood
from vertrace.likelihood.sample_check import check_sample

#: From this many parameters on, `fast` is the No-U-Turn sampler.
MANY_PARAMETERS = 20
_UNRELIABLE = {"not_converged", "first_look", "several_modes"}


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
    own, large = dict(getattr(settings, settings.sampler)), len(like.model.names) >= MANY_PARAMETERS
    kinds = {
        "paper": PaperSampler,
        "fast": NutsSampler if large else FastSampler,
        "laplace": LaplaceSampler,
    }
    sampler: Sampler = kinds[settings.sampler](**own)
    provenance = {
        "label": like.stars.label,
        "n_stars": len(like.stars),
        "seed": seed,
        "sampler": {"name": sampler.name, **own},
        "likelihood": like.options,
        "fingerprint": like.fingerprint(),
        "versions": _versions(),
    }
    checkpoint = (
        None if folder is None else Checkpoint(folder, provenance, settings.checkpoint_seconds)
    )

    def posterior_of(state: State) -> LogPosterior:
        return LogPosterior(like.method.focused(state.focus) if state.focus.size else like.method)

    def still_holds(state: State) -> bool:
        found = posterior_of(state).in_fitted(state.chain[-1, :4])
        return sampler.can_continue(state) and np.allclose(
            found, state.log_posterior[-1, :4], 0, 0.01
        )

    with single_threaded_blas():
        if state := checkpoint and checkpoint.load(still_holds):
            posterior = posterior_of(state)
        else:
            rng = random_stream(seed, "start")
            posterior, state = _start(LogPosterior(like.method), sampler, own["starts"], rng)
        if checkpoint:
            checkpoint.save(state)
        draws = sampler.run(posterior, state, seed, checkpoint)
        if checkpoint:
            checkpoint.save(state)
            provenance["checkpoint"] = checkpoint.path.name
        report = {key: value for key, value in draws.report.items() if "evidence" not in key}
        report["likelihood_error"] = float(state.likelihood_error)
        if settings.evidence_draws:
            report |= _evidence(posterior, state, draws, settings.evidence_draws, seed)
        caveats = draws.caveats + _caveats(posterior, state, draws.x)

    if state.binning.size:
        report["binning_shift"], report["binning_shift_error"] = state.binning.tolist()
    report["mode"] = posterior.prior.to_natural(state.mode).tolist()
    report["converged"] = not any(caveat.kind in _UNRELIABLE for caveat in caveats)
    report["warnings"] = [caveat.message for caveat in caveats]
    for warning in report["warnings"]:
        log.warning(warning)
    return Sampled(
        posterior.prior.to_natural(draws.x), draws.log_posterior, report, provenance, caveats
    )


def modes_from(posterior: LogPosterior, starts: Array) -> list[Mode]:
    """The peaks that some points x lead to, the highest first."""
    prior, widths = posterior.prior, np.minimum(posterior.prior.widths, 1)
    inside = np.clip(starts, prior.bounds[:, 0] + 0.05 * widths, prior.bounds[:, 1] - 0.05 * widths)
    # A search would stick where it first met a limit on the weights' sum, so that is applied after.
    unlimited, coordinates = (
        LogPosterior(posterior.likelihood, limited=False),
        posterior.coordinates,
    )
    modes = find_modes(unlimited, coordinates.from_fitted(inside), widths, posterior.threads)

    def within_limits(mode: Mode) -> Mode:
        if prior.inside(x := coordinates.to_fitted(mode.y[None])[0])[0]:
            return mode
        y = coordinates.from_fitted(prior.clip(x))
        return Mode(y[0], posterior(y)[0], mode.curvature)

    return sorted(map(within_limits, modes), key=lambda mode: -mode.height)


def _start(
    posterior: LogPosterior, sampler: Sampler, starts: int, rng: np.random.Generator
) -> tuple[LogPosterior, State]:
    modes = modes_from(posterior, sampler.starting_points(posterior, rng, starts))
    ends = posterior.coordinates.to_fitted(np.array([mode.y for mode in modes]))[0]
    mode, focus = modes[0], np.empty(0)
    if posterior.likelihood.needs_focus(theta := posterior.prior.to_natural(ends[0])):
        focus, posterior = theta, LogPosterior(posterior.likelihood.focused(theta))
        (mode,) = modes_from(posterior, ends[:1])

    like, x = posterior.likelihood, posterior.coordinates.to_fitted(mode.y[None])[0][0]
    theta = posterior.prior.to_natural(x)
    first = sampler.first_points(posterior, mode, rng)
    return posterior, State(
        mode=x,
        focus=focus,
        likelihood_error=np.array(like.error_at(theta, every_star=False)),
        chain=first[None],
        log_posterior=posterior.in_fitted(first)[None],
        scale=mode.scale,
        rival=mode_checks.rival_mode(posterior, x, ends),
        binning=mode_checks.binning_shift(posterior, mode),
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
            posterior.in_fitted, draws.x, draws.log_posterior, proposal, rng, size
        )
    if state.binning.size and np.isfinite(value):
        # What the bins lose is put back, so that binned models can be compared with any other.
        result["likelihood_error"] = posterior.likelihood.error_at(
            posterior.prior.to_natural(state.mode)
        )
        value -= result["likelihood_error"]
    share, share_error = log_possible_share(posterior.likelihood.model, rng)
    return result | {
        "log_evidence": value - share,
        "log_evidence_error": float(np.hypot(error, share_error)),
    }


def _caveats(posterior: LogPosterior, state: State, x: Array) -> list[Caveat]:
    """Those that do not depend on the sampler."""
    model = posterior.likelihood.model
    return [
        *mode_checks.several_modes(model, state.mode, state.rival, x),
        *diagnostics.pressed_edges(model, x),
        *diagnostics.left_at_priors(model, x),
        *mode_checks.moved_by_bins(model, state.binning),
        *posterior.likelihood.caveats(float(state.likelihood_error)),
    ]


def _versions() -> dict[str, str]:
    from vertrace import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "emcee")}
    return {"vertrace": __version__, "python": platform.python_version(), **libraries}
