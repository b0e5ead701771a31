"""Reading a config file."""

from pathlib import Path
from typing import Any

import yaml

from vertrace.errors import InputError
from vertrace.io.storage import PathLike

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 50, 200_000


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The file's keys, which are none if it is empty."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(MAX_BYTES + 1)
        if excess := _excess(text):
            raise InputError(f"{path}: it {excess}, which is the limit for a config; simplify it")
        content = yaml.load(text, _Loader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the config file's name") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not UTF-8 text"
        raise InputError(f"{path}{where}: not valid YAML ({cause}); correct it") from None
    if not isinstance(content, dict | None):
        raise InputError(
            f"{path}: a config file holds `key: value` lines; see docs/configuration.md"
        )
    return content or {}


def _excess(text: bytes) -> str | None:
    """The first limit that it passes, found before any alias is followed."""
    if len(text) > MAX_BYTES:
        return "is over 1 MB"
    values, opened = 0, list[tuple[str | None, int]]()
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = MAX_VALUES  # An alias inside its own anchor is endless.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before + 1
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_DEPTH:
            return f"is nested over {MAX_DEPTH} deep"
        if values > MAX_VALUES:
            return f"holds over {MAX_VALUES:,} values once its aliases are written out"
    return None
