"""From the `model` section of the settings to the parts of a model."""

import importlib
import runpy
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from pathlib import Path
from typing import Any

from vertrace.config.explaining import suggestion
from vertrace.config.sections import ModelSettings
from vertrace.errors import InputError, blaming
from vertrace.model import densities, luminosity, priors, profiles
from vertrace.model.component import TRAITS, Component
from vertrace.model.deformed import Deformed
from vertrace.model.observer import OBSERVER
from vertrace.model.part import Part

PROFILES: dict[str, type[Part]] = {
    "exponential": profiles.Exponential,
    "sech2": profiles.Sech2,
    "power_law": profiles.PowerLaw,
    "broken_power_law": profiles.BrokenPowerLaw,
    "disc": densities.Disc,
    "spheroid": densities.Spheroid,
}
LUMINOSITIES: dict[str, type[Part]] = {
    "four_piece": luminosity.FourPiece,
    "flexible": luminosity.Flexible,
}
PRIORS: dict[str, Any] = {
    "uniform": priors.Uniform,
    "log_uniform": priors.LogUniform,
    "normal": priors.Normal,
    "log_normal": priors.LogNormal,
    "dirichlet": priors.Dirichlet,
}
# Keys that set a part's form, and are not parameters.
_OPTIONS = {"z_max", "turn_off", "knots", "smoothness", "share", "share_from", "faint_limit"}
_OPTIONS |= {"anchor", "anchor_width"}
AMOUNTS = ("w", "density")
#: The `type` under which each class of a user's was loaded.
OWN_TYPES: dict[type, str] = {}


def model_arguments(section: ModelSettings) -> dict[str, Any]:
    """The keywords from which `Model` builds the model that the section describes."""
    shared = {
        name: priors.Shared(name, _own_setting(given, f"model.shared.{name}"))
        for name, given in section.shared.items()
    } | {densities.SUNS_RADIUS.name: densities.SUNS_RADIUS}
    components = {}
    for name, given in section.components.items():
        if given is None:
            continue
        where = f"model.components.{name}"
        function = {"type": "four_piece"} | given.get("luminosity", {})
        parts: tuple[Any, Any] = (
            _profile(given["profile"], shared, f"{where}.profile"),
            _part(function, LUMINOSITIES, shared, f"{where}.luminosity"),
        )
        amount: dict[str, Any] = {
            k: _setting(v, shared, f"{where}.{k}") for k, v in given.items() if k in AMOUNTS
        }
        traits = _traits(name, given, shared)
        with blaming(where):
            components[name] = Component(parts[0], parts[1], **amount, **traits)
    observer = {
        name: _built(kind, given, shared, f"model.{name}")
        for name, kind in OBSERVER.items()
        if (given := getattr(section, name)) is not None
    }
    return {"components": components, **observer}


def inherited_keys(part: Mapping[str, Any]) -> set[str]:
    """The settings that a part keeps from the one of another type that it replaces."""
    kind, known = str(part["type"]), PROFILES | LUMINOSITIES
    if kind == "flexible":
        whole = part.get("share") and part.get("share_from") is None
        return {"faint_limit"} if whole else {"faint_limit", "alpha_G"}
    options = ["deformed"] if kind in ("disc", "spheroid") else ["z_max", "faint_limit"]
    return {*options, *(known[kind].parameters if kind in known else ())}


def profile_files(section: ModelSettings) -> list[str]:
    """The Python files that a model's own profiles come from."""
    kinds = [str(given["profile"].get("type")) for given in section.components.values() if given]
    return sorted({k.rpartition(":")[0] for k in kinds if k.rpartition(":")[0].endswith(".py")})


def _traits(
    component: str, given: Mapping[str, Any], shared: dict[str, priors.Shared]
) -> dict[str, Any]:
    """Any key of a component that is not its amount, profile or luminosity must be a trait."""
    traits, known = {}, [*AMOUNTS, "profile", "luminosity", *TRAITS]
    for key, keywords in given.items():
        where = f"model.components.{component}.{key}"
        if key not in known:
            raise InputError(f"unknown key {where}; {suggestion(key, known)}")
        if key in TRAITS and keywords is not None:
            if not isinstance(keywords, Mapping):
                raise InputError(
                    f"{where} is {keywords!r}, but must be a mapping of keys to values"
                )
            implied = TRAITS[key].implied_keywords(component, shared)
            traits[key] = _built(TRAITS[key], keywords, shared, where, **implied)
    return traits


def _profile(given: Mapping[str, Any], shared: dict[str, priors.Shared], where: str) -> Any:
    profile = _part({k: v for k, v in given.items() if k != "deformed"}, PROFILES, shared, where)
    if (keywords := given.get("deformed")) is None:
        return profile
    if not isinstance(keywords, Mapping):
        raise InputError(
            f"{where}.deformed is {keywords!r}, but must be a mapping of keys to values"
        )
    return _built(Deformed, keywords, shared, f"{where}.deformed", density=profile)


def _part(
    given: Mapping[str, Any],
    known: dict[str, type[Part]],
    shared: dict[str, priors.Shared],
    where: str,
) -> Any:
    if not isinstance(kind := given.get("type"), str):
        raise InputError(f"{where}.type is missing; use one of {', '.join(known)}")
    if kind not in known and not (known is PROFILES and ":" in kind):
        own = ", or FILE.py:CLASS" if known is PROFILES else ""
        raise InputError(f"{where}.type is {kind!r}; use one of {', '.join(known)}{own}")
    return _built(known.get(kind) or _user_profile(kind), given, shared, where)


def _built(
    part: type[Part],
    given: Mapping[str, Any],
    shared: dict[str, priors.Shared],
    where: str,
    **implied: Any,
) -> Any:
    options = _OPTIONS | ({"radius"} if part is OBSERVER["sun"] else set())
    # A parameter that is shared by default takes the configured prior of its name.
    defaults = part.parameters if isinstance(part.parameters, Mapping) else {}
    arguments: dict[str, Any] = {
        name: shared[default.name]
        for name, default in defaults.items()
        if isinstance(default, priors.Shared) and default.name in shared
    }
    for key, value in given.items():
        if key != "type":
            arguments[key] = value if key in options else _setting(value, shared, f"{where}.{key}")
    try:
        return part(**implied | arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: {error}") from None


def _setting(given: Any, shared: dict[str, priors.Shared], where: str) -> priors.Setting:
    if not isinstance(given, str):
        return _own_setting(given, where)
    if given not in shared:
        raise InputError(f"{where} is {given!r}; add that name under model.shared, or give a prior")
    return shared[given]


def _own_setting(given: Any, where: str) -> priors.Prior | float:
    if priors.is_number(given):
        return float(given)
    if not isinstance(given, Mapping) or str(given.get("prior")) not in PRIORS:
        raise InputError(f"{where} must be a number, or have `prior:` one of {', '.join(PRIORS)}")
    prior = PRIORS[given["prior"]]
    numbers = {key: value for key, value in given.items() if key != "prior"}
    names = [field.name for field in fields(prior)]
    needed = {field.name for field in fields(prior) if field.default is MISSING}
    if not (
        needed <= numbers.keys() <= set(names) and all(map(priors.is_number, numbers.values()))
    ):
        raise InputError(
            f"{where}: a {given['prior']} prior takes the numbers {', '.join(names)}, not {numbers}"
        )
    with blaming(where):
        return prior(**numbers)


def _user_profile(kind: str) -> type[Part]:
    source, _, name = kind.rpartition(":")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise InputError(f"{source}: no such file; check the profile's type, {kind}")
    try:
        if is_file:
            names = _run_file(source, Path(source).read_bytes())
        else:
            names = vars(importlib.import_module(source))
    except Exception as error:  # It is the user's own code.
        raise InputError(f"{source}: loading it failed with {error!r}; correct it") from None
    found = names.get(name)
    if not (
        isinstance(found, type)
        and issubclass(found, profiles.Profile | densities.Density)
        and hasattr(found, "log_density")
    ):
        raise InputError(
            f"{source}: {name} must be a subclass of vt.Profile or vt.Density with a log_density"
        )
    OWN_TYPES[found] = kind
    return found


@cache
def _run_file(path: str, content: bytes) -> dict[str, Any]:
    """Once for each `content`, so that an edit is seen by a Python that is still running."""
    return runpy.run_path(path)
