"""Say in one line why a value does not suit its key."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import pydantic

from vertrace.config.fields import Section
from vertrace.errors import InputError

Checked = TypeVar("Checked", bound=Section)

_NEEDS = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "one of {expected}",
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text",
    "tuple_type": "a list",
    "dict_type": "a mapping of keys to values",
    "model_type": "a mapping of keys to values",
}


def checked(kind: type[Checked], values: Mapping[str, Any]) -> Checked:
    """The section with these values, or an error that names the first bad key."""
    try:
        return kind.model_validate(values)
    except pydantic.ValidationError as error:
        raise InputError(_explain(error.errors()[0], kind.model_json_schema())) from None


def suggestion(unknown: object, known: list[str]) -> str:
    """The cure for a key that is not among the `known`."""
    close = difflib.get_close_matches(str(unknown), known, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def _explain(error: Any, schema: dict[str, Any]) -> str:
    kind, given = error["type"], error["input"]
    path, rule = _follow(error["loc"], schema)
    key, rest = ".".join(path), error["loc"][len(path) :]
    if kind == "extra_forbidden" or (kind == "literal_error" and "[key]" in rest):
        known = list(rule.get("properties") or rule["propertyNames"]["enum"])
        return f"unknown key {'.'.join([*path, str(rest[0])])}; {suggestion(rest[0], known)}"
    if kind == "invalid_key" or "[key]" in rest:
        return f"{key} has the name {given!r}; use a letter, then letters, digits or _".lstrip()
    if kind == "missing":
        return f"{key} is missing; add it"
    if kind == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    if rest and "description" in rule:  # one of several kinds, which its description lists
        return f"{key} is {given!r}, but must be {rule['description']}"
    if kind in _NEEDS:
        need = re.sub(r"'(\w+)'", r"\1", _NEEDS[kind].format(**error.get("ctx", {})))
        return f"{key} is {given!r}, but must be {need}"
    return f"{key} is {given!r}: {error['msg']}; correct it"


def _follow(location: tuple[Any, ...], schema: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The part of an error's location that is a key, and that key's rule in the schema."""
    path: list[str] = []
    rule = schema
    for step, following in zip(location, [*location[1:], None], strict=False):
        patterns = rule.get("patternProperties", {}).values()
        anything = next(iter(patterns), rule.get("additionalProperties") or rule.get("items"))
        inner = rule.get("properties", {}).get(step, anything)
        if not isinstance(inner, dict) or following == "[key]":
            break
        path.append(str(step))
        links = [option["$ref"] for option in inner.get("anyOf", [inner]) if "$ref" in option]
        rule = schema["$defs"][links[0].rpartition("/")[2]] if links else inner
    return path, rule
