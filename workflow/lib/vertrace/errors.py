"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user can put right. The message names the file, the cause and the cure."""


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Name the file or key at the start of any such error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
