"""From a model to the `model` section of the settings, as a stored posterior holds it."""

from dataclasses import asdict, is_dataclass
from typing import Any

from vertrace.config.sections import ModelSettings
from vertrace.model import priors
from vertrace.model.deformed import Deformed
from vertrace.model.densities import SUNS_RADIUS
from vertrace.model.from_config import LUMINOSITIES, OWN_TYPES, PRIORS, PROFILES
from vertrace.model.model import Model
from vertrace.model.observer import OBSERVER
from vertrace.model.part import Part


def model_to_config(model: Model) -> ModelSettings:
    """A section from which `Model.from_config` builds the same model."""
    shared: dict[str, Any] = {}
    kinds = {kind: name for name, kind in (PROFILES | LUMINOSITIES | PRIORS).items()} | OWN_TYPES

    def kind_of(thing: object) -> str:
        return kinds.get(type(thing)) or f"{type(thing).__module__}:{type(thing).__qualname__}"

    def setting(given: Any) -> Any:
        if isinstance(given, priors.Shared):
            if given != SUNS_RADIUS:
                shared[given.name] = setting(given.setting)
            return given.name
        if not isinstance(given, priors.Prior):
            return given
        numbers: dict[str, Any] = asdict(given) if is_dataclass(given) else {}
        return {"prior": kind_of(given)} | numbers

    def keywords(given: Part) -> dict[str, Any]:
        return {
            name: setting(value) for name, value in given.parameters.items()
        } | given.form_keywords

    def profile(given: Part) -> dict[str, Any]:
        if not isinstance(given, Deformed):
            return {"type": kind_of(given)} | keywords(given)
        own = {name: setting(value) for name, value in given.own_parameters.items()}
        return profile(given.density) | {"deformed": own}

    components: dict[str, Any] = {
        name: {
            c.amount: setting(c.parameters[c.amount]),
            "profile": profile(c.profile),
            "luminosity": {"type": kind_of(c.luminosity)} | keywords(c.luminosity),
        }
        | {key: keywords(trait) for key, trait in c.traits.items()}
        for name, c in model.components.items()
    }
    observer: dict[str, Any] = {n: (part := getattr(model, n)) and keywords(part) for n in OBSERVER}
    # Unchecked, as Python allows names that a config file does not.
    return ModelSettings.model_construct(components=components, shared=shared, **observer)
