"""Reading a config file."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from vertrace.errors import InputError
from vertrace.io.storage import PathLike

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 50, 200_000


_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):
    """Refuses a key that is given twice, where YAML would keep the last.

    It reads numbers as YAML 1.2 does. To PyYAML's 1.1, 045 is in base 8 and 2:30 in base 60.
    """

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        if ":" in node.value:
            return node.value
        if node.tag.endswith("float"):
            return self.construct_yaml_float(node)
        digits = node.value.replace("_", "")
        return int(digits) if digits.lstrip("+-").isdigit() else self.construct_yaml_int(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)


def reread(content: Any, paths: Iterable[PathLike]) -> Any:
    """What another program took from these files, with its numbers as we read them."""

    def corrected(value: Any, theirs: Any, ours: Any) -> Any:
        if all(isinstance(part, dict) for part in (value, theirs, ours)):
            return {k: corrected(v, theirs.get(k), ours.get(k, v)) for k, v in value.items()}
        return ours if value == theirs else value

    for path in paths:
        with contextlib.suppress(InputError):  # That program can read more than plain YAML.
            ours = read_yaml(path)
            content = corrected(content, yaml.load(Path(path).read_bytes(), _SafeLoader), ours)
    return content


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
        if mark and mark.line > text.rstrip().count(b"\n"):  # Something was left open.
            mark = getattr(error, "context_mark", None) or mark
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not UTF-8 text"
        if "nesting depth" in cause:  # libyaml looks ahead, and so meets its own limit first.
            cause = f"it is nested over {MAX_DEPTH} deep"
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
