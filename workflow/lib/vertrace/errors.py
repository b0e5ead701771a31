"""The one exception that users are meant to see, and warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class InputError(ValueError):
    """Something that you can put right. It is a ValueError.

    The message is one line, and names the file or argument, the cause and the cure.

    Examples
    --------
    >>> try:
    ...     vt.Uniform(1, 0)
    ... except vt.InputError as error:
    ...     print(error)
    a uniform prior needs low < high, not 1 and 0
    """


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Name the file or key at the start of any such error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


@dataclass(frozen=True)
class Caveat:
    """A warning about a result. Code reads its `kind`, and people its `message`."""

    kind: str
    message: str
    #: The parameter that it concerns, if there is one.
    parameter: str | None = None
