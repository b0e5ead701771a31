"""Reading a config file."""

from pathlib import Path
from typing import Any

import yaml

from vertrace.errors import InputError
from vertrace.io.storage import PathLike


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


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The file's keys, which are none if it is empty."""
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
        raise InputError(
            f"{path}: a config file holds `key: value` lines; see docs/configuration.md"
        )
    return content or {}
