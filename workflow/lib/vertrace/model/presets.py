"""Named sets of settings, and the rule by which changes are laid over any settings."""

import copy
from collections.abc import Mapping
from typing import Any

from vertrace._util.paths import DATA
from vertrace.errors import InputError
from vertrace.io.yaml_files import read_yaml
from vertrace.model.from_config import AMOUNTS, inherited_keys

PRESETS = ("milky_way", "milky_way_colour", "milky_way_full")


def preset(name: Any) -> dict[str, Any]:
    """Its keys. Its `model` is whole, and inherits nothing from the paper's.

    Its file may hold changes to another `preset`. A new component there can be `like` one of that
    preset's, and then stands after it.
    """
    if name not in PRESETS:
        raise InputError(
            f"preset is {name!r}; use {', '.join(PRESETS)}, or null for the paper's model"
        )
    changes = read_yaml(DATA / f"{name}.yaml")
    if "preset" not in changes:
        return changes
    base, own = preset(changes.pop("preset")), changes["model"]["components"]
    components: dict[str, Any] = {}
    likes = {title: given.pop("like") for title, given in own.items() if "like" in given}
    for title, component in base["model"]["components"].items():
        components |= dict.fromkeys(
            [title, *(new for new in likes if likes[new] == title)], component
        )
    base["model"]["components"] = components
    return merge(base, changes)


def merge(base: Any, changes: Any) -> Any:
    """Key by key. A new `prior` starts afresh, and a new `type` keeps the parameters it shares."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return copy.deepcopy(changes)
    if changes.get("prior", base.get("prior")) != base.get("prior"):
        base = {}
    elif changes.get("type", base.get("type")) != base.get("type"):
        kept = inherited_keys(changes)
        base = {key: value for key, value in base.items() if key in kept}
    if "profile" in base and changes.keys() & set(AMOUNTS):  # A component has one or the other.
        base = {key: value for key, value in base.items() if key in changes or key not in AMOUNTS}
    return copy.deepcopy(dict(base)) | {k: merge(base.get(k), v) for k, v in changes.items()}
