"""Reading the configuration: the defaults, a user's overrides, and the schema.

The model's code is imported only where it is needed, as it would triple the command's start-up.
"""

import copy
import difflib
import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from vertrace import paths
from vertrace.errors import InputError, blaming
from vertrace.storage import PathLike

Config = dict[str, Any]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "none": None}
_FREE_TEXT = {"label", "files", "columns", "source", "cache", "name"}


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        keys = [str(key.value) for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if keys[index] in keys[:index]:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
        return super().construct_mapping(node, deep)


def read_yaml(path: PathLike) -> Config:
    try:
        content = yaml.load(Path(path).read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the config file's name") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not UTF-8 text"
        raise InputError(f"{path}{where}: not valid YAML ({cause}); correct it") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: a config file holds `key: value` lines; see config.yaml")
    return content or {}


def defaults() -> Config:
    return copy.deepcopy(_defaults())


def load(source: PathLike | Mapping[str, Any] | None = None) -> Config:
    """The defaults, overridden by a file or a mapping."""
    if source is None or isinstance(source, Mapping):
        return override(defaults(), source or {}, "config")
    return override(defaults(), read_yaml(source), str(source))


def override(base: Config, changes: Mapping[str, Any], origin: str) -> Config:
    """`origin` names the changes in error messages."""
    merged = merge(base, _typed(changes))
    footprint = changes.get("footprint")
    if isinstance(footprint, Mapping) and footprint.get("cones") and "caps" not in footprint:
        merged["footprint"]["caps"] = None
    with blaming(origin):
        _check(merged)
        if base and "model" in changes:
            from vertrace.model.from_config import check_changes

            check_changes(base["model"], merged["model"])
    return merged


def _check(config: Config) -> None:
    for error in _validator().iter_errors(config):
        raise InputError(_explain(error))
    for key in _missing(_validator().schema, config):
        raise InputError(f"{key} is missing, and this file holds the defaults; put it back")
    paper = config["inference"]["paper"]
    if paper["steps"] - paper["burn_in"] < 8 * paper["thin_by"]:
        raise InputError(
            f"inference.paper.steps is {paper['steps']}, which leaves too few draws after a "
            f"burn_in of {paper['burn_in']}; lower burn_in or raise steps"
        )


def _missing(schema: Any, values: Config) -> Iterator[str]:
    for key, rule in schema.get("properties", {}).items():
        if key in values:
            yield from (f"{key}.{inner}" for inner in _missing(rule, values[key]))
        else:
            yield key


def merge(base: Any, changes: Any) -> Any:
    """Key by key. A new `prior` starts afresh, and a new `type` keeps the parameters it shares."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return copy.deepcopy(changes)
    if changes.get("prior", base.get("prior")) != base.get("prior"):
        base = {}
    elif changes.get("type", base.get("type")) != base.get("type"):
        from vertrace.model.from_config import inherited_keys

        kept = inherited_keys(changes)
        base = {key: value for key, value in base.items() if key in kept}
    return copy.deepcopy(dict(base)) | {k: merge(base.get(k), v) for k, v in changes.items()}


def _typed(value: Any) -> Any:
    """YAML leaves 1e6 as text, and Snakemake's --config does so with every nested value."""
    if isinstance(value, Mapping):
        return {key: item if key in _FREE_TEXT else _typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_typed(item) for item in value]
    if isinstance(value, str):
        value = float(value) if _NUMBER.fullmatch(value) else _WORDS.get(value.lower(), value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # NaN would pass every test of range
    return int(value) if isinstance(value, float) and value.is_integer() else value


@cache
def _defaults() -> Config:
    return override({}, read_yaml(paths.DEFAULT_CONFIG), str(paths.DEFAULT_CONFIG))


@cache
def _validator() -> jsonschema.protocols.Validator:
    return jsonschema.Draft202012Validator(read_yaml(paths.SCHEMA))


def _explain(error: Any) -> str:
    key = ".".join(map(str, error.absolute_path))
    if error.validator == "additionalProperties":
        known = list(error.schema["properties"])
        unknown = next(str(name) for name in error.instance if name not in known)
        close = difflib.get_close_matches(unknown, known, n=1)
        cure = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"
        return f"unknown key {f'{key}.{unknown}'.lstrip('.')}; {cure}"
    if "propertyNames" in error.schema_path and error.validator == "pattern":
        return f"{key} has the name {error.instance!r}; use a letter, then letters, digits or _"
    rule = error.validator_value
    needs = {
        "minimum": f"at least {rule}",
        "maximum": f"at most {rule}",
        "exclusiveMinimum": f"above {rule}",
        "exclusiveMaximum": f"below {rule}",
        "type": f"of type {rule if isinstance(rule, str) else ' or '.join(map(str, _list(rule)))}",
        "enum": f"one of {', '.join(str(item) for item in _list(rule))}".replace("None", "null"),
        "anyOf": error.schema.get("description"),
    }
    if error.validator in needs:
        return f"{key} is {error.instance!r}, but must be {needs[error.validator]}"
    return f"{key}: {error.message}; correct it"


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
