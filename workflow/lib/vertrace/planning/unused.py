"""The settings that a user changed, and that a command would not act on."""

from collections.abc import Iterator, Mapping
from typing import Any

from vertrace.config.sections import LikelihoodSettings
from vertrace.config.settings import Settings
from vertrace.errors import Caveat
from vertrace.forward.observables import unbinned_of
from vertrace.model.model import Model
from vertrace.model.observer import SUN_VELOCITY
from vertrace.planning import loading

_OF_THE_WORKFLOW = (
    *(
        "asf",
        "mock",
        "isochrones",
        "gums",
        "catalogues",
        "gaia",
        "milky_way",
        "plots.posterior_draws",
    ),
    *("calibration", "calibration_3d", "halo_bias", "systematics"),
    *(f"downloads.{key}" for key in ("tap_url", "credentials_file", "pieces", "query_timeout")),
)
_OF_A_FIT = (
    *("preset", "model", "compare", "counts", "likelihood", "inference"),
    *("catalogue.star_distances", "catalogue.mass_per_star"),
)


def in_a_fit(settings: Settings) -> list[Caveat]:
    """For `fit` and `check`."""
    base = loading.load({"preset": settings.preset})
    reasons = _in_any_command(settings) | _beside_others(settings)
    return _warnings(_changed(settings.plain(), base.plain()), reasons)


def in_a_prediction(
    given: Mapping[str, Any], settings: Settings, *, stars: bool, out: bool
) -> list[Caveat]:
    """For `predict`, with the keys that were `given`, and with or without those two options."""
    reasons = _in_any_command(settings) | dict.fromkeys(_OF_A_FIT, "the fit is already made")
    if not stars:
        cuts = settings.catalogue.plain().keys() - {"label", "mask_known_objects"}
        reasons = {f"catalogue.{key}": "there are no --stars" for key in cuts} | reasons
    if not out:
        reasons = dict.fromkeys(["seed", "plots", "catalogue.label"], "there is no --out") | reasons
    return _warnings(_changed(given, {}), reasons)


def idle_keys(
    settings: LikelihoodSettings, model: Model, layers: bool, binned: bool
) -> dict[str, str]:
    """Those of `likelihood` that have no effect, each with the reason."""
    integrator = f"the integrator is {settings.integrator}"
    reasons = [
        ("hermite_nodes", integrator, settings.integrator != "gauss_hermite"),
        ("compress", integrator, settings.integrator != "fast"),
        ("resolution", "a model of plane layers has no cells", layers),
        ("motion_stars", "every star is fitted alone", not binned),
        ("motion_stars", "the model has no motions", not unbinned_of(model)),
    ]
    return {key: reason for key, reason, applies in reasons if applies}


def _in_any_command(settings: Settings) -> dict[str, str]:
    reasons = dict.fromkeys(_OF_THE_WORKFLOW, "only the workflow reads that")
    if settings.selection.source != "published":
        reasons = {"downloads": "nothing is downloaded"} | reasons
    return reasons


def _beside_others(settings: Settings) -> dict[str, str]:
    """The keys that another key's value leaves without effect, each with the reason."""
    model, likelihood = Model.from_config(settings.model), settings.likelihood
    sampler = "fast" if settings.inference.sampler == "auto" else settings.inference.sampler
    reasons = {
        f"inference.{other}": f"the sampler is {sampler}"
        for other in {"paper", "fast", "laplace"} - {sampler}
    }
    layers = model.plane_parallel and settings.dust.source == "none"
    idle = idle_keys(
        likelihood, model, layers, likelihood.integrator == "fast" and likelihood.compress
    )
    reasons |= {f"likelihood.{key}": reason for key, reason in idle.items()}
    if not model.has_motions:
        reasons |= {f"model.sun.{name}": "the model has no motions" for name in SUN_VELOCITY}
    if not any(settings.counts.values()):
        reasons["model.lumpiness"] = "there are no counts"
    if not model.has_colours:
        reasons["dust.reddening"] = "the model has no colours"
    if settings.dust.source == "none":
        keys = settings.dust.plain().keys() - {"source"}
        reasons |= {f"dust.{key}": "dust.source is none" for key in keys}
    return reasons


def _changed(values: Mapping[str, Any], base: Mapping[str, Any]) -> Iterator[str]:
    """The dotted keys at which they differ."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            inner = base[key] if isinstance(base.get(key), Mapping) else {}
            yield from (f"{key}.{rest}" for rest in _changed(value, inner))
        elif key not in base or value != base[key]:
            yield key


def _warnings(keys: Iterator[str], reasons: Mapping[str, str]) -> list[Caveat]:
    by_reason: dict[str, dict[str, None]] = {}
    for key in keys:
        if matches := [start for start in reasons if f"{key}.".startswith(f"{start}.")]:
            start = max(matches, key=len)
            by_reason.setdefault(reasons[start], {})[start] = None
    return [
        Caveat("unused_setting", f"Not used, as {reason}: {', '.join(names)}.")
        for reason, names in by_reason.items()
    ]
