"""Lay a user's changes over the defaults."""

import os
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from vertrace._util.progress import log
from vertrace.config.explaining import checked
from vertrace.config.sections import NO_OTHER_SHAPES, ModelSettings
from vertrace.config.settings import Settings
from vertrace.errors import InputError, blaming
from vertrace.io.storage import PathLike
from vertrace.io.yaml_files import MAX_DEPTH, read_yaml
from vertrace.model.model import Model
from vertrace.model.presets import merge, preset
from vertrace.model.to_config import model_to_config
from vertrace.survey.dust import require_source

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "none": None}
_FREE_TEXT = {"label", "files", "columns", "source", "cache", "name", "moc", "credentials_file"}
_FREE_TEXT |= {"file", "folder"}


@cache
def defaults() -> Settings:
    """The library's own settings, which no file changes."""
    return Settings(model=_typed(model_to_config(Model.paper()).plain()))


def load(source: PathLike | Mapping[str, Any] | None = None) -> Settings:
    """The defaults, overridden by a file or a mapping."""
    if source is None or isinstance(source, Mapping):
        changes, origin = source or {}, "config"
    else:
        changes, origin = read_yaml(source), str(source)
    settings = override(defaults(), changes, origin)
    with blaming(origin):
        require_source(changes.get("dust") or {}, settings.dust)
    return settings


def override(base: Settings, changes: Mapping[str, Any], origin: str) -> Settings:
    """The settings with `changes`, which `origin` names in error messages."""
    with blaming(origin):
        start, changes = base.plain(), _typed(changes)
        if changes.get("preset", base.preset) != base.preset:
            start = _with_preset(start, changes["preset"])
        merged = merge(start, changes)
        if isinstance(footprint := changes.get("footprint"), Mapping):
            _settle_caps(merged["footprint"], start["footprint"], footprint)
        settings = checked(Settings, merged)
        if "model" in changes:
            _check_changes(ModelSettings(**start["model"]), settings.model)
    return settings


def _settle_caps(merged: dict[str, Any], before: dict[str, Any], given: Mapping[str, Any]) -> None:
    """Other shapes take the place of the caps, which take their `b_min` with them."""
    had_shapes = any(map(before.get, NO_OTHER_SHAPES))
    empty_list = [] in (given.get("cones"), given.get("boxes")) and "b_min" not in given
    if any(map(given.get, NO_OTHER_SHAPES)) or (empty_list and not had_shapes):
        merged["caps"] = given.get("caps")
    if before["caps"] and not merged["caps"] and "b_min" not in given:
        merged["b_min"] = defaults().footprint.b_min
    if (
        not merged["caps"]
        and "caps" not in given
        and given.get("b_min") == defaults().footprint.b_min
    ):
        log.warning(
            "footprint.b_min at its default does not cut other shapes. Use 80.001 for that."
        )


def _check_changes(before: ModelSettings, after: ModelSettings) -> None:
    """Refuse an override of `model` that does nothing, which is nearly always a misspelling."""
    for name in after.components.keys() - before.components.keys():
        if after.components[name] is None:
            known = ", ".join(before.components)
            raise InputError(f"there is no component {name} to remove; use one of {known}")
    if added := after.shared.keys() - before.shared.keys():
        model = Model.from_config(after)
        for name in added - {*model.names, *model.fixed}:
            raise InputError(f"no component uses model.shared.{name}; correct it, or remove it")


def _with_preset(settings: dict[str, Any], name: Any) -> dict[str, Any]:
    """Leaving a preset restores the defaults of the keys that it had set."""

    def restored(keys: Any, default: Any) -> Any:
        nested = isinstance(keys, Mapping) and isinstance(default, Mapping)
        return {k: restored(keys[k], default.get(k)) for k in keys} if nested else default

    plain = defaults().plain()
    keys = _typed(preset(settings["preset"] if name is None else name))
    model = keys.pop("model")
    if name is None:
        keys, model = restored(keys, plain), plain["model"]
    return merge(settings, keys) | {"model": model}


def _typed(value: Any, free_text: bool = False, depth: int = 0) -> Any:
    """Plain values. YAML leaves 1e6 as text, and Snakemake's --config every nested value."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested over {MAX_DEPTH} deep, which is the limit; simplify it")
    if isinstance(value, Mapping):
        return {
            key: _typed(item, free_text or key in _FREE_TEXT, depth + 1)
            for key, item in value.items()
        }
    if type(value) is np.ndarray or isinstance(value, np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_typed(item, free_text, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and not free_text:
        value = float(value) if _NUMBER.fullmatch(value) else _WORDS.get(value.lower(), value)
    return int(value) if isinstance(value, float) and value.is_integer() else value
