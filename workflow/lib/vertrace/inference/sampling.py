"""Find the mode, check the likelihood there, sample, and diagnose."""

import hashlib
import platform
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from typing import Any

import emcee
import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log, progress
from vertrace._util.seeds import derive_seed, random_stream
from vertrace._util.threads import single_threaded_blas
from vertrace.errors import Caveat
from vertrace.inference import diagnostics, mode_checks
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.climb import climb_from
from vertrace.inference.evidence import log_evidence, log_possible_share
from vertrace.inference.laplace import laplace_draws
from vertrace.inference.mode import find_mode, refine
from vertrace.inference.proposal import Proposal
from vertrace.inference.sample_check import check_sample
from vertrace.inference.samplers import (
    Chained,
    FastSampler,
    HamiltonianSampler,
    LaplaceSampler,
    Method,
)
from vertrace.inference.smooth import Smooth
from vertrace.inference.target import Target
from vertrace.io.storage import PathLike
from vertrace.likelihood.likelihood import Likelihood

#: The largest acceptable error of ln L at the mode.
LIKELIHOOD_TOLERANCE = 0.05
#: From this many parameters on, Hamiltonian moves are the quicker ones.
_MANY = 20


@dataclass(frozen=True)
class Sampled:
    """What a sampler found. `Posterior` describes the fields."""

    chain: Array
    log_posterior: Array
    diagnostics: dict[str, Any]
    provenance: dict[str, Any]
    caveats: list[Caveat]


def sample(
    like: Likelihood,
    method: Method,
    seed: int,
    evidence_draws: int,
    checkpoints: PathLike | None,
    checkpoint_seconds: float,
) -> Sampled:
    """Given a folder for checkpoints, a fit that was stopped goes on to the same chain."""
    check_sample(like)
    provenance, checkpoint = provenance_of(like, method, seed), None
    if checkpoints is not None:
        # A checkpoint outlasts an upgrade, so its name holds the first release's version.
        identity = provenance | {"versions": provenance["versions"] | {"vertrace": "0.1.0"}}
        checkpoint = Checkpoint(checkpoints, hashlib.sha256(repr(identity).encode()).hexdigest())

    with single_threaded_blas():
        if state := checkpoint and checkpoint.load():
            target = Target(like.focused(state.focus) if state.focus.size else like)
        else:
            target, state = _start(Target(like), method, seed)
        rng = random_stream(seed, "evidence")
        if isinstance(method, LaplaceSampler):
            found = laplace_draws(target, state.mode, state.scale, method.draws, rng)
            draws, log_posterior, report, caveats = found
        else:
            method = _suited(method, state.scale)
            hamiltonian = isinstance(method, HamiltonianSampler)  # which has its own workers
            with nullcontext() if hamiltonian else target.like.route.kept_busy():
                _run_chain(target, method, seed, state, checkpoint, checkpoint_seconds)
            kept = method.kept(len(state.chain) - 1)
            draws, log_posterior = state.chain[1:][kept], state.log_posterior[1:][kept]
            report, caveats = _diagnose_chain(target, method, state.chain[1:])
            if evidence_draws:
                report["log_evidence"], report["log_evidence_error"] = log_evidence(
                    target, draws, log_posterior, partial(Proposal, like), rng, evidence_draws
                )
        if evidence_draws:
            share, share_error = log_possible_share(like.model, rng)
            # What the bins lose is put back, so that models on any route can be compared.
            lost = float(state.likelihood_error) if state.binning.size else 0.0
            report["log_evidence"] -= share + lost
            report["log_evidence_error"] = float(
                np.hypot(report["log_evidence_error"], share_error)
            )
        else:
            report = {key: value for key, value in report.items() if "evidence" not in key}
        _diagnose_mode(target, state, draws, report, caveats)
    for warning in report["warnings"]:
        log.warning(warning)
    return Sampled(like.model.to_natural(draws), log_posterior, report, provenance, caveats)


def provenance_of(like: Likelihood, method: Method, seed: int) -> dict[str, Any]:
    """All that decides the chain."""
    return {
        "label": like.stars.label,
        "n_stars": len(like.stars),
        "seed": seed,
        "sampler": {"name": method.name, **dict(method)},
        "likelihood": like.options,
        "fingerprint": like.fingerprint(),
        "versions": _versions(),
    }


def _suited(method: Chained, smooth_scale: Array) -> Chained:
    """A checkpoint of an earlier release has no such scale, and goes on with its own moves."""
    large = isinstance(method, FastSampler) and len(smooth_scale) >= _MANY
    return HamiltonianSampler(**dict(method)) if large else method


def _start(target: Target, method: Method, seed: int) -> tuple[Target, State]:
    model, like, rng = target.model, target.like, random_stream(seed, "start")
    large = isinstance(method, FastSampler) and len(model.names) >= _MANY
    smooth = large or isinstance(method, LaplaceSampler) or not like.layered
    starts = method.starting_points(target, rng)
    mode = climb_from(Smooth(like), starts) if smooth else find_mode(target, starts)

    focus, theta = np.empty(0), model.to_natural(mode.x)
    error = like.route.error_at(theta) if like.layered else np.nan
    if abs(error) > LIKELIHOOD_TOLERANCE / 2 or (
        not like.layered and like.faint_cut_sigmas is not None
    ):
        focus, target = theta, Target(like.focused(theta))
        again = climb_from(Smooth(target.like), mode.x[None]) if smooth else refine(target, mode.x)
        mode, error = replace(again, others=mode.others), np.nan
    if np.isnan(error):
        error = target.like.route.error_at(model.to_natural(mode.x))

    walkers = mode.x[None]
    if not isinstance(method, LaplaceSampler):
        own = mode
        if smooth and not large:
            own = replace(mode, scale=Smooth(like).fitted_scale(mode.x, mode.scale))
        walkers = _suited(method, mode.scale).first_walkers(target, own, rng)
    state = State(mode.x, focus, np.array(error), walkers[None], target(walkers)[None])
    state.rival = mode_checks.rival_mode(target, mode)
    if smooth:
        state.scale = mode.scale
        state.binning = mode_checks.binning_shift(target, mode.x, mode.scale)
    return target, state


def _run_chain(
    target: Target,
    method: Chained,
    seed: int,
    state: State,
    checkpoint: Checkpoint | None,
    checkpoint_seconds: float,
) -> None:
    def save(state: State) -> float:
        if checkpoint:
            checkpoint.save(state)
        return time.monotonic()

    last_saved, total = save(state), getattr(method, "steps", None)
    with progress("sampling", total, "step", initial=len(state.chain) - 1) as bar:
        while True:
            done = int(state.stretch[0]) if state.stretch.size else 0
            before = state.chain[: len(state.chain) - done]
            if not (steps := method.next_steps(before[1:])):
                break
            moves = method.moves(target, before[1:], state.scale)
            ensemble = emcee.EnsembleSampler(*before.shape[1:], target, moves=moves, vectorize=True)
            # emcee takes no seed, so each stretch starts from its own random state.
            random = np.random.RandomState(derive_seed(seed, "steps", len(before)) % 2**32)
            walkers = emcee.State(
                state.chain[-1].copy(),
                log_prob=state.log_posterior[-1].copy(),
                random_state=_unpacked(state.stretch) if done else random.get_state(),
            )
            with np.errstate(invalid="ignore"):
                for now in ensemble.sample(
                    walkers, iterations=steps - done, skip_initial_state_check=True
                ):
                    bar.update()
                    if checkpoint and time.monotonic() - last_saved >= checkpoint_seconds:
                        stretch = np.hstack([done + ensemble.iteration, *now.random_state[1:]])
                        last_saved = save(_extended(state, ensemble, stretch))
            vars(state).update(vars(_extended(state, ensemble, np.empty(0))))
    save(state)


def _extended(state: State, ensemble: Any, stretch: Array) -> State:
    if not ensemble.iteration:
        return replace(state, stretch=stretch)
    return replace(
        state,
        chain=np.concatenate([state.chain, ensemble.get_chain()]),
        log_posterior=np.concatenate([state.log_posterior, ensemble.get_log_prob()]),
        stretch=stretch,
    )


def _unpacked(stretch: Array) -> tuple[Any, ...]:
    """As `RandomState.get_state` gives it."""
    key, (position, has_gauss, gauss) = stretch[1:-3], stretch[-3:]
    return "MT19937", key.astype(np.uint32), int(position), int(has_gauss), gauss


def _diagnose_chain(
    target: Target, method: Chained, chain: Array
) -> tuple[dict[str, Any], list[Caveat]]:
    kept = method.kept(len(chain))
    draws, settled = chain[kept], chain[kept.start :]
    ess, r_hat = diagnostics.effective_size(draws), diagnostics.r_hat(draws)
    limits = method.min_ess, method.max_r_hat
    problems = diagnostics.convergence_problems(target.model.names, ess, r_hat, *limits)
    if not isinstance(method, HamiltonianSampler):  # whose few walkers start well apart
        problems += diagnostics.unexpanded_ball(draws)
    with np.errstate(invalid="ignore"):
        tau = kept.step * emcee.autocorr.integrated_time(draws, tol=0)
    return {
        "converged": not problems,
        "steps": len(chain),
        "walkers": chain.shape[1],
        "acceptance": float(np.any(np.diff(settled, axis=0) != 0, axis=2).mean()),
        "autocorrelation_time": tau.tolist(),
        "ess": ess.tolist(),
        "r_hat": r_hat.tolist(),
    }, problems


def _diagnose_mode(
    target: Target, state: State, draws: Array, report: dict[str, Any], caveats: list[Caveat]
) -> None:
    """Add what does not depend on the sampler to its report and its warnings."""
    model, error = target.model, float(state.likelihood_error)
    modes = mode_checks.several_modes(model, state.mode, state.rival, draws)
    caveats += modes + diagnostics.pressed_edges(model, draws)
    if state.scale.size:
        caveats += diagnostics.left_at_priors(model, draws)
    caveats += mode_checks.binning_problems(target, state.binning)
    if state.binning.size:
        report["binning_shift"], report["binning_shift_error"] = state.binning.tolist()
    elif not abs(error) <= LIKELIHOOD_TOLERANCE:
        message = (
            f"At the mode, ln L differs from direct quadrature by {error:.3g}. To be sure of the "
            "result, fit again with likelihood.integrator: quadrature."
        )
        caveats.append(Caveat("likelihood_error", message))
    report["converged"] = report["converged"] and not modes
    report["warnings"] = [caveat.message for caveat in caveats]
    report["mode"], report["likelihood_error"] = model.to_natural(state.mode).tolist(), error


def _versions() -> dict[str, str]:
    from vertrace import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "emcee")}
    return {"vertrace": __version__, "python": platform.python_version(), **libraries}
