"""Named sets of settings, which a user's own keys override."""

from typing import Any

from vertrace._util.paths import DATA
from vertrace.errors import InputError
from vertrace.io.yaml_files import read_yaml


def preset(name: Any) -> dict[str, Any]:
    """Its keys. Its `model` is whole, and inherits nothing."""
    if name not in ("milky_way", "milky_way_colour"):
        raise InputError(
            f"preset is {name!r}; use milky_way, milky_way_colour, or null for the paper's model"
        )
    return read_yaml(DATA / f"{name}.yaml")
