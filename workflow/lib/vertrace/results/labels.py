"""How parameters, fits and numbers are written in tables and figures."""

import math
import re
from collections.abc import Iterable

from vertrace.model.kinematics import MOMENTS
from vertrace.model.priors import Dirichlet, LogNormal, LogUniform, Prior, Uniform

FIT_NAMES = {"full": "Full", "sf": "SF", "sf_parallax": "SF & σϖ"}

_SYMBOLS = {
    "f_G": ("f", "G"),
    "alpha_1": (r"\alpha", "1"),
    "alpha_2": (r"\alpha", "2"),
    "alpha_G": (r"\alpha", "G"),
    "log10_w": (r"\log_{10} w", ""),
    "R0": ("R", "0"),
    "density": (r"\nu", ""),
    "scale_length": ("L", ""),
    "core": ("c", ""),
    "v_phi": ("v", r"\phi"),
    "sigma_r": (r"\sigma", "R"),
    "sigma_phi": (r"\sigma", r"\phi"),
    "sigma_z": (r"\sigma", "z"),
}
_UNITS = dict.fromkeys(["h", "core", "scale_length", "r_break", "z_break", "sun.height"], "kpc")
_UNITS |= {"density": "stars/pc³", "flare": "/kpc", "parallax.offset": "mas"}
_UNITS |= {"quasars.density": "/deg²", "v_phi_by_height": "km/s/kpc", "sigma_by_height": "/kpc"}
_UNITS |= dict.fromkeys(["pitch", "roll", "warp_angle"], "deg") | {"warp_radius": "kpc"}
_UNITS |= dict.fromkeys(["bend", "thin_bend"], "/kpc²")
_UNITS |= dict.fromkeys([*MOMENTS, "v_phi_by_radius", "sun.u", "sun.v", "sun.w"], "km/s")
_WHOLE = {
    "sun.height": r"z_\odot",
    **{f"sun.{axis}": rf"{axis}_\odot" for axis in "uvw"},
    "motion_error_scale": r"k_{\sigma,\mu}",
    "parallax.offset": r"\Delta\varpi",
    "parallax.error_scale": r"k_\sigma",
    "quasars.density": r"N_{\mathrm{QSO}}",
}
_MEANINGS = {
    "h": "h is a scale height",
    "density": "ν a density",
    "core": "c a core's height",
    "scale_length": "L a scale length",
    "n": "n a power-law index",
    "q": "q an axis ratio",
    "sigma_r": "σ a velocity dispersion (on spherical axes for a halo)",
    "parallax.error_scale": "k the true errors over the stated ones",
}


def unit(name: str) -> str:
    """That of a parameter. It is empty for a pure number, and for a user's own."""
    return _UNITS.get(name) or _UNITS.get(_split(name)[1], "")


def legend(names: Iterable[str]) -> str:
    """A sentence on those of these parameters' symbols that do not explain themselves."""
    keys = {part for name in names for part in (name, _split(name)[1])}
    used = [meaning for key, meaning in _MEANINGS.items() if key in keys]
    return f" As symbols, {', '.join(used)}." if used else ""


def plain_unit(text: str) -> str:
    """One of derived.csv, as people write it."""
    return text.replace("Msun", "M☉").replace("pc3", "pc³").replace("pc2", "pc²")


def symbol(name: str) -> str:
    """TeX without the dollars, which LaTeX and Matplotlib both understand."""
    if name in _WHOLE:
        return _WHOLE[name]
    component, parameter = _split(name)
    letter, index = _SYMBOLS.get(parameter, (None, ""))
    if letter is None:
        letter = parameter if len(parameter) == 1 else _upright(parameter)
    subscript = ",".join(filter(None, [index, component and _upright(component)]))
    return f"{letter}_{{{subscript}}}" if subscript else letter


def fitted_symbol(name: str, prior: Prior) -> str:
    """That of the coordinate in which the parameter is fitted."""
    if isinstance(prior, Uniform):
        return rf"\mathrm{{logit}}\ {symbol(name)}"
    if isinstance(prior, LogUniform) and prior.low < 0:
        return rf"\ln(-{symbol(name)})"
    return (
        rf"\ln {symbol(name)}"
        if isinstance(prior, Dirichlet | LogNormal | LogUniform)
        else symbol(name)
    )


def rounded(median: float, p16: float, p84: float) -> tuple[str, str, str]:
    """The median and its two errors, to two digits of the smaller error."""
    smaller = min(median - p16, p84 - median)
    digits = 1 - math.floor(math.log10(smaller)) if 0 < smaller < math.inf else 4
    value, down, up = (
        f"{round(number, digits):.{max(digits, 0)}f}"
        for number in (median, median - p16, p84 - median)
    )
    return value, down, up


def _split(name: str) -> tuple[str, str]:
    """Its component, if any, and its own name. A knot's can end in a number such as -1.5."""
    found = re.fullmatch(r"(?:(\w+)\.(?=\D))?(.*)", name)
    assert found
    return found[1] or "", found[2]


def _upright(text: str) -> str:
    return r"\mathrm{" + text.replace("_", r"\_").replace("-", "{-}") + "}"
