"""The table of every key, as docs/keys.md holds it. Run this module to print it."""

import json
from collections.abc import Iterator

from vertrace.config.fields import Section
from vertrace.planning.loading import defaults

_HEAD = """\
# Config keys

<!-- Made by `python -m vertrace.planning.reference`. Edit the settings' classes, not this. -->

Units are degrees, kpc, mas, magnitudes and seconds. [Configuration](configuration.md) says how to
change a key, and [Models](models.md) what goes under `model`.

| Key | Default | Meaning |
|---|---|---|
"""


def key_table() -> str:
    """The page, in Markdown."""
    rows = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in _rows(defaults(), ""))
    return _HEAD + "".join(f"| {row} |\n" for row in rows)


def _rows(section: Section, prefix: str) -> Iterator[tuple[str, str, str]]:
    plain = section.plain()
    for name, value in section:
        if isinstance(value, Section):
            yield from _rows(value, f"{prefix}{name}.")
            continue
        default = f"`{json.dumps(plain[name])}`".replace('"', "")
        if prefix == "model." and name in ("components", "shared"):
            default = "The paper's"
        meaning = type(section).model_fields[name].description or ""
        yield f"`{prefix}{name}`", default, " ".join(meaning.split())


if __name__ == "__main__":
    print(key_table(), end="")
