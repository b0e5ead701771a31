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


def aligned_fields(line: str, spans: Sequence[slice]) -> list[str]:
    """One for each span, or fewer if the line looks cut off, not merely trimmed of blanks."""
    text = line.rstrip("\n")
    fields = [text[span].strip() for span in spans if span.start < len(text)]
    last = spans[max(len(fields) - 1, 0)]
    # A whole value reaches one side of its column.
    adrift = len(text) < last.stop and text[last][:1] == " " and text[-1:] != " "
    return fields if adrift or text == line else fields + [""] * (len(spans) - len(fields))
