"""What profiles and luminosity functions have in common: named parameters."""

from collections.abc import Mapping

from vertrace.errors import InputError
from vertrace.model.priors import Setting, check_setting


class Part:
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
        self.parameters = {**self.parameters, **settings}
        for name, setting in self.parameters.items():
            check_setting(f"{kind}'s {name}", setting)

    def __repr__(self) -> str:
        state = ", ".join(f"{key}={value!r}" for key, value in vars(self).items())
        return f"{type(self).__name__}({state})"
