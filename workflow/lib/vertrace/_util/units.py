"""Plain numbers in our units, from Quantities, NumPy scalars and SkyCoords."""

from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import InputError


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A Quantity's value in `unit`, and a NumPy scalar as Python's. All else is left as it is."""
    if getattr(value, "unit", None) is not None and hasattr(value, "shape"):
        try:
            factor = value.unit.to(unit)
        except (TypeError, ValueError):
            wanted = f"in {unit}" if unit else "a pure number"
            raise InputError(f"{name} is in {value.unit}, but must be {wanted}") from None
        mask = getattr(value, "mask", False)
        value = np.where(mask, np.nan, factor * np.asarray(value, dtype=float))
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def as_floats(value: Any, unit: str, name: str) -> Array:
    """An array in `unit`, with NaN where it was masked."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(in_unit(value, unit, name), float), np.nan))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {value!r:.60}") from None


def is_coordinate(value: object) -> bool:
    """Whether it is a SkyCoord, without the cost of importing astropy."""
    return hasattr(value, "transform_to")


def galactic(l: Any, b: Any = None) -> tuple[Array, Array]:
    """Galactic degrees from two angles, or from one SkyCoord in any frame."""
    if is_coordinate(l) and b is None:
        l, b = l.galactic.l, l.galactic.b
    elif l is None or b is None:
        raise InputError("a position needs both l and b, or one SkyCoord")
    return as_floats(l, "deg", "l"), as_floats(b, "deg", "b")


def in_our_units(value: Any, name: str) -> tuple[Any, str | None]:
    """As `in_unit`, with whichever of our units suits it. The unit is None for a plain number."""
    if getattr(value, "unit", None) is None:
        return in_unit(value, "", name), None
    if name.endswith(("pitch", "roll", "warp_angle")) and value.unit.is_equivalent("deg"):
        return in_unit(value, "deg", name), "deg"
    for unit in ("", "kpc", "mas", "mag", "pc-3", "deg-2", "km/s"):
        if value.unit.is_equivalent(unit):
            return in_unit(value, unit, name), unit
    raise InputError(f"{name} is in {value.unit}, which no parameter is; correct it")
