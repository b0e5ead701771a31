"""Find the mode, check the likelihood there, sample, and diagnose."""

import hashlib
import platform
import time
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
from vertrace.inference import diagnostics
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.evidence import log_evidence, log_possible_share
from vertrace.inference.mode import find_mode, refine
from vertrace.inference.proposal import Proposal
from vertrace.inference.sample_check import check_sample
from vertrace.inference.samplers import Method
from vertrace.inference.target import Target
from vertrace.io.storage import PathLike
from vertrace.likelihood.likelihood import Likelihood

#: The largest acceptable error of ln L at the mode.
LIKELIHOOD_TOLERANCE = 0.05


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
        _run_chain(target, method, seed, state, checkpoint, checkpoint_seconds)

        kept = method.kept(len(state.chain) - 1)
        draws, log_posterior = state.chain[1:][kept], state.log_posterior[1:][kept]
        report, caveats = _diagnose(target, method, state)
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


def _start(target: Target, method: Method, seed: int) -> tuple[Target, State]:
    model, rng = target.model, random_stream(seed, "start")
    mode = find_mode(target, method.starting_points(target, rng))
    focus, theta = np.empty(0), model.to_natural(mode.x)
    error = target.like.error_at(theta)
    if abs(error) > LIKELIHOOD_TOLERANCE / 2:
        focus, target = theta, Target(target.like.focused(theta))
        mode = refine(target, mode.x)
        error = target.like.error_at(model.to_natural(mode.x))
    walkers = method.first_walkers(target, mode, rng)
    return target, State(mode.x, focus, np.array(error), walkers[None], target(walkers)[None])


def _run_chain(
    target: Target,
    method: Method,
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
            ensemble = emcee.EnsembleSampler(
                *before.shape[1:], target, moves=method.moves(target, before[1:]), vectorize=True
            )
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


def _diagnose(target: Target, method: Method, state: State) -> tuple[dict[str, Any], list[Caveat]]:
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
    caveats = problems + diagnostics.pressed_edges(model, draws)
    error = float(state.likelihood_error)
    if not abs(error) <= LIKELIHOOD_TOLERANCE:
        message = (
            f"At the mode, ln L differs from direct quadrature by {error:.3g}. To be sure of the "
            "result, fit again with likelihood.integrator: quadrature."
        )
        caveats.append(Caveat("likelihood_error", message))
    with np.errstate(invalid="ignore"):
        tau = kept.step * emcee.autocorr.integrated_time(draws, tol=0)
    return {
        "converged": not problems,
        "warnings": [caveat.message for caveat in caveats],
        "steps": len(chain),
        "walkers": chain.shape[1],
        "acceptance": float(np.any(np.diff(settled, axis=0) != 0, axis=2).mean()),
        "autocorrelation_time": tau.tolist(),
        "ess": ess.tolist(),
        "r_hat": r_hat.tolist(),
        "mode": model.to_natural(state.mode).tolist(),
        "likelihood_error": error,
    }, caveats


def _versions() -> dict[str, str]:
    from vertrace import __version__

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "emcee")}
    return {"vertrace": __version__, "python": platform.python_version(), **libraries}
