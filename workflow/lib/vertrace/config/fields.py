"""The base of every section of the settings, and the kinds of value that they hold."""

import json
import re
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, WrapValidator

from vertrace._util.units import galactic, in_unit
from vertrace.errors import InputError


class Section(pydantic.BaseModel):
    """Frozen, and checked when it is made. A field's docstring describes its key."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    def plain(self) -> dict[str, Any]:
        """As the YAML would have it. Snakemake notices changes only in such data."""
        return json.loads(json.dumps(self.model_dump()))

    def replace(self, **changes: Any) -> Self:
        """A copy with other values, which are checked."""
        return type(self)(**dict(self) | changes)


def measured_in(unit: str) -> WrapValidator:
    """Convert a Quantity, and keep a whole number whole, as it enters a checkpoint's name."""

    def convert(value: Any, check: Any) -> float:
        number = check(in_unit(value, unit, "it"))
        return int(number) if float(number).is_integer() else number

    return WrapValidator(convert)


def degrees(angle: Any, key: str) -> Any:
    """From a Quantity, or from sexagesimal, which for `ra` is in hours. All else is left alone."""
    number = _from_sexagesimal(angle) if key != "radius" else None
    return in_unit(angle, "deg", key) if number is None else number * (15 if key == "ra" else 1)


def _from_sexagesimal(text: Any) -> float | None:
    """-1:30 is −1.5."""
    if not (isinstance(text, str) and re.fullmatch(r"[-+]?\d+(:[0-5]?\d){1,2}(\.\d*)?", text)):
        return None
    size = sum(abs(float(part)) / 60**i for i, part in enumerate(text.split(":")))
    return -size if text.startswith("-") else size


def _seconds(given: Any) -> Any:
    """1:30 is 90."""
    number = _from_sexagesimal(given)
    return given if number is None else round(number * 60 ** given.count(":"), 6)


def _as_dict(given: Any) -> dict[str, Any]:
    """Of a mapping or a table's row."""
    return {key: given[key] for key in list(given.keys())} if hasattr(given, "keys") else {}


def plain_circle(given: Any) -> dict[str, Any]:
    """A circle on the sky in plain degrees, or an error if it is none."""
    circle = _as_dict(given)
    if "coords" in circle:
        circle["l"], circle["b"] = galactic(circle.pop("coords"))
    angles = {key: degrees(circle[key], key) for key in circle if key != "name"}
    if not (
        angles.keys() in ({"ra", "dec", "radius"}, {"l", "b", "radius"})
        and all(type(angle) in (int, float) for angle in angles.values())
        and abs(angles.get("ra", angles.get("l", 0))) <= 720
        and abs(angles.get("dec", angles.get("b", 0))) <= 90
        and 0 < angles["radius"] < 180
    ):
        raise InputError(
            "a circle needs ra and dec (or l and b) within ±360° and ±90°, and a radius between 0 "
            f"and 180°, not {' '.join(repr(given).split())}"
        )
    return circle | angles


def plain_box(given: Any) -> dict[str, Any]:
    """A box on the sky in plain degrees, or an error if it is none."""

    def limits(key: str) -> list[float]:
        pair = in_unit(box[key], "deg", key)
        listed = isinstance(pair, list | tuple | np.ndarray)
        angles = [degrees(angle, key) for angle in pair] if listed else []
        numbers = all(type(angle) in (int, float) and abs(angle) <= 360 for angle in angles)
        return angles if numbers and len(angles) == 2 else [0, 0]

    box = _as_dict(given)
    for lon, lat in (("ra", "dec"), ("l", "b")):
        if box.keys() - {"name"} == {lon, lat}:
            (west, east), (south, north) = limits(lon), limits(lat)
            if 0 < abs(east - west) <= 360 and -90 <= south < north <= 90:
                return box | {lon: [west, east], lat: [south, north]}
    raise InputError(
        "a box needs two different limits of ra and two rising ones of dec (or of l and b), in "
        f"degrees, as in {{ra: [350, 20], dec: [-40, -10]}}, not {' '.join(repr(given).split())}"
    )


_Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[_Real, measured_in("")]
Degrees = Annotated[_Real, measured_in("deg")]
Kpc = Annotated[_Real, measured_in("kpc")]
Mas = Annotated[_Real, measured_in("mas")]
Magnitude = Annotated[_Real, measured_in("mag")]
Seconds = Annotated[_Real, Field(ge=0), measured_in("s"), BeforeValidator(_seconds)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
Integer = Annotated[int, Field(strict=True)]
Count = Annotated[Integer, Field(ge=1)]
Switch = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(min_length=1)]
Name = Annotated[str, Field(pattern="^[A-Za-z][A-Za-z0-9_]*$")]
Circles = tuple[Annotated[dict[str, Any], BeforeValidator(plain_circle)], ...]
Boxes = tuple[Annotated[dict[str, Any], BeforeValidator(plain_box)], ...]
Url = Annotated[str, Field(pattern="^https?://")]
