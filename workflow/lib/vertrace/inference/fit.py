"""Find the mode, check the likelihood there, sample, and diagnose."""

import hashlib
import platform
import time
from dataclasses import asdict
from functools import partial
from importlib import metadata
from typing import Any

import emcee
import numpy as np

from vertrace import config, storage
from vertrace.errors import InputError
from vertrace.inference import diagnostics
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.evidence import log_evidence, log_possible_share
from vertrace.inference.mode import find_mode, refine
from vertrace.inference.posterior import Posterior
from vertrace.inference.proposal import Proposal
from vertrace.inference.sample_check import check_sample
from vertrace.inference.samplers import SAMPLERS, Sampler
from vertrace.inference.target import Target
from vertrace.likelihood.likelihood import Likelihood
from vertrace.parallel import single_threaded_blas
from vertrace.progress import log, progress
from vertrace.seeds import derive_seed, random_stream

#: The largest acceptable error of ln L at the mode.
LIKELIHOOD_TOLERANCE = 0.05


def fit(
    like: Likelihood,
    seed: int = 1,
    *,
    sampler: str = "fast",
    evidence_draws: int = 5000,
    checkpoints: storage.PathLike | None = None,
    checkpoint_seconds: float = 20,
    **settings: float,
) -> Posterior:
    """Sample the posterior. `settings` are those under `inference.fast` or `inference.paper`.

    Given a folder for `checkpoints`, a fit that was stopped goes on, and ends with the same chain.
    """
    method = _make_sampler(sampler, settings)
    check_sample(like)
    target = Target(like)
    provenance = {
        "label": like.stars.label,
        "n_stars": len(like.stars),
        "seed": seed,
        "sampler": {"name": method.name, **asdict(method)},
        "likelihood": like.options,
        "fingerprint": like.fingerprint(),
        "versions": _versions(),
    }
    checkpoint = None
    if checkpoints is not None:
        checkpoint = Checkpoint(checkpoints, hashlib.sha256(repr(provenance).encode()).hexdigest())

    with single_threaded_blas():
        state = checkpoint.load() if checkpoint else None
        like.focus(state.focus if state and state.focus.size else None)
        state = state or _start(target, method, seed)
        _sample(target, method, seed, state, checkpoint, checkpoint_seconds)

        kept = method.kept(len(state.chain) - 1)
        draws, log_posterior = state.chain[1:][kept], state.log_posterior[1:][kept]
        report = _diagnose(target, method, state)
        if evidence_draws:
            rng = random_stream(seed, "evidence")
            value, error = log_evidence(
                target, draws, log_posterior, partial(Proposal, like), rng, evidence_draws
            )
            share, share_error = log_possible_share(like.model, rng)
            report["log_evidence"] = value - share
            report["log_evidence_error"] = float(np.hypot(error, share_error))
    for warning in report["warnings"]:
        log.warning(warning)
    model = like.model
    return Posterior(list(model.names), model.to_natural(draws), log_posterior, report, provenance)


def _make_sampler(name: str, settings: dict[str, Any]) -> Sampler:
    if name not in SAMPLERS:
        raise InputError(f"sampler is {name!r}; use {' or '.join(SAMPLERS)}")
    checked = config.override(config.defaults(), {"inference": {name: settings}}, "vt.fit")
    return SAMPLERS[name](**checked["inference"][name])


def _start(target: Target, method: Sampler, seed: int) -> State:
    like, rng = target.like, random_stream(seed, "start")
    mode = find_mode(target, method.starting_points(target, rng))
    focus, theta = np.empty(0), like.model.to_natural(mode.x)
    error = like.error_at(theta)
    if abs(error) > LIKELIHOOD_TOLERANCE / 2:
        focus = theta
        like.focus(focus)
        mode = refine(target, mode.x)
        error = like.error_at(like.model.to_natural(mode.x))
    walkers = method.first_walkers(target, mode, rng)
    return State(mode.x, focus, np.array(error), walkers[None], target(walkers)[None])


def _sample(
    target: Target,
    method: Sampler,
    seed: int,
    state: State,
    checkpoint: Checkpoint | None,
    checkpoint_seconds: float,
) -> None:
    _, n_walkers, n_parameters = state.chain.shape
    last_saved = -np.inf
    with progress("sampling", method.total_steps, "step", initial=len(state.chain) - 1) as bar:
        while steps := method.next_steps(state.chain[1:]):
            if checkpoint and time.monotonic() - last_saved >= checkpoint_seconds:
                checkpoint.save(state)
                last_saved = time.monotonic()
            moves = method.moves(target, state.chain[1:])
            ensemble = emcee.EnsembleSampler(
                n_walkers, n_parameters, target, moves=moves, vectorize=True
            )
            # emcee takes no seed. Each stretch gets its own state, so none has to be stored.
            random = np.random.RandomState(derive_seed(seed, "steps", len(state.chain)) % 2**32)
            walkers = emcee.State(
                state.chain[-1].copy(),
                log_prob=state.log_posterior[-1].copy(),
                random_state=random.get_state(),
            )
            with np.errstate(invalid="ignore"):
                for _ in ensemble.sample(walkers, iterations=steps, skip_initial_state_check=True):
                    bar.update()
            state.chain = np.concatenate([state.chain, ensemble.get_chain()])
            state.log_posterior = np.concatenate([state.log_posterior, ensemble.get_log_prob()])
    if checkpoint:
        checkpoint.save(state)


def _diagnose(target: Target, method: Sampler, state: State) -> dict[str, Any]:
    model, chain = target.model, state.chain[1:]
    kept = method.kept(len(chain))
    draws, settled = chain[kept], chain[kept.start :]
    ess, r_hat = diagnostics.effective_size(draws), diagnostics.r_hat(draws)
    problems = [
        *diagnostics.convergence_problems(
            model.names, ess, r_hat, method.min_ess, method.max_r_hat
        ),
        *diagnostics.unexpanded_ball(draws),
    ]
    warnings = problems + diagnostics.pressed_edges(model, draws)
    error = float(state.likelihood_error)
    if not abs(error) <= LIKELIHOOD_TOLERANCE:
        warnings.append(
            f"At the mode, ln L differs from direct quadrature by {error:.3g}. To be sure of the "
            "result, fit again with likelihood.integrator: quadrature."
        )
    with np.errstate(invalid="ignore"):
        tau = kept.step * emcee.autocorr.integrated_time(draws, tol=0)
    return {
        "converged": not problems,
        "warnings": warnings,
        "steps": len(chain),
        "walkers": chain.shape[1],
        "acceptance": float(np.any(np.diff(settled, axis=0) != 0, axis=2).mean()),
        "autocorrelation_time": tau.tolist(),
        "ess": ess.tolist(),
        "r_hat": r_hat.tolist(),
        "mode": model.to_natural(state.mode).tolist(),
        "likelihood_error": error,
    }


def _versions() -> dict[str, str]:
    from vertrace import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "emcee")}
    return {"vertrace": __version__, "python": platform.python_version(), **libraries}
