"""What profiles and luminosity functions have in common: named parameters."""

from collections.abc import Mapping
from typing import Any

from vertrace.errors import InputError
from vertrace.model.priors import Setting, brief, checked_setting


class Part:
    """A piece of a model, whose keywords are its parameters."""

    #: Each parameter's default: a prior, a fixed number, or `Shared`.
    parameters: Mapping[str, Setting] = {}
    #: Plausible values for parameters whose priors are far wider than any fit.
    typical: Mapping[str, float] = {}

    def __init__(self, **settings: Setting) -> None:
        kind = type(self).__name__
        if not isinstance(self.parameters, Mapping):
            raise InputError(f'{kind}.parameters must be a dict, as in {{"h": vt.Uniform(0, 1)}}')
        for name in {*settings, *self.typical} - self.parameters.keys():
            raise InputError(
                f"{kind} has no parameter {name!r}; use one of {', '.join(self.parameters)}"
            )
        self.parameters = {
            name: checked_setting(name, setting, kind)
            for name, setting in {**self.parameters, **settings}.items()
        }

    @property
    def form_keywords(self) -> dict[str, Any]:
        """The keywords that set its form, and are not parameters."""
        return {}

    def __repr__(self) -> str:
        keywords = [f"{name}={brief(setting)}" for name, setting in self.parameters.items()]
        keywords += [f"{name}={value!r}" for name, value in self.form_keywords.items()]
        return f"{type(self).__name__}({', '.join(keywords)})"
