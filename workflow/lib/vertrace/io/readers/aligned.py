"""Tables whose columns are aligned with spaces, so that a field can be blank or hold a space."""

from collections.abc import Sequence

import numpy as np

_MOST_CHARACTERS = 100_000_000


def column_spans(heading: Sequence[str], lines: Sequence[str]) -> list[slice]:
    """The runs of places at which the `heading`, with any rule below it, or any line has ink."""
    every = [*(line.replace("#", " ", 1) for line in heading), *lines]
    if len(every) * max(map(len, every)) > _MOST_CHARACTERS:
        return []
    characters = np.array(every).view(np.uint32).reshape(len(every), -1)
    inked = (characters > ord(" ")).any(axis=0)
    ends = np.flatnonzero(np.diff(inked, prepend=False, append=False))
    return [slice(start, stop) for start, stop in ends.reshape(-1, 2).tolist()]
