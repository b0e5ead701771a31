"""The vertical density of the Milky Way's stars. docs/python.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Imported on first use, so that the command line and each workflow job start quickly.
_HOMES = {
    "catalogue.count_maps": ["CountMap"],
    "errors": ["InputError"],
    "likelihood.likelihood": ["Likelihood"],
    "model.colours": ["ColourSequence"],
    "model.component": ["Component"],
    "model.deformed": ["Deformed"],
    "model.densities": ["Density", "Disc", "Spheroid"],
    "model.kinematics": ["Kinematics"],
    "model.luminosity": ["Flexible", "FourPiece"],
    "model.model": ["Model"],
    "model.observer": ["Lumpiness", "Parallax", "Quasars", "Sun"],
    "model.priors": ["Dirichlet", "LogNormal", "LogUniform", "Normal", "Shared", "Uniform"],
    "model.profiles": ["BrokenPowerLaw", "Exponential", "PowerLaw", "Profile", "Sech2"],
    "mock.sample": ["simulate"],
    "pipeline": ["fit", "fit_catalogue", "read_stars"],
    "results.posterior": ["Posterior"],
    "stars": ["Stars"],
    "survey.footprint": ["Footprint"],
    "survey.selection": ["Selection"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from vertrace.catalogue.count_maps import CountMap
    from vertrace.errors import InputError
    from vertrace.likelihood.likelihood import Likelihood
    from vertrace.mock.sample import simulate
    from vertrace.model.colours import ColourSequence
    from vertrace.model.component import Component
    from vertrace.model.deformed import Deformed
    from vertrace.model.densities import Density, Disc, Spheroid
    from vertrace.model.kinematics import Kinematics
    from vertrace.model.luminosity import Flexible, FourPiece
    from vertrace.model.model import Model
    from vertrace.model.observer import Lumpiness, Parallax, Quasars, Sun
    from vertrace.model.priors import Dirichlet, LogNormal, LogUniform, Normal, Shared, Uniform
    from vertrace.model.profiles import BrokenPowerLaw, Exponential, PowerLaw, Profile, Sech2
    from vertrace.pipeline import fit, fit_catalogue, read_stars
    from vertrace.results.posterior import Posterior
    from vertrace.stars import Stars
    from vertrace.survey.footprint import Footprint
    from vertrace.survey.selection import Selection


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"vertrace.{module}"), name)
    raise AttributeError(f"module 'vertrace' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
