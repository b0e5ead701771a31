"""Masks for the star clusters and nearby galaxies at |b| > 20°."""

import csv

import numpy as np

from vertrace._util import sky
from vertrace._util.paths import DATA
from vertrace.config.sections import FootprintSettings
from vertrace.survey.footprint import Circle, Footprint

# The table's first rows are listed wherever the footprint is: stored checkpoints depend on it.
_ALWAYS = 10


def with_known_objects(footprint: FootprintSettings, setting: bool | str) -> FootprintSettings:
    """The `footprint` section with these masks added. "auto" leaves cones as they are."""
    if not (footprint.caps is not None if setting == "auto" else setting):
        return footprint
    with (DATA / "known_objects.csv").open() as file:
        known = [
            {key: value if key == "name" else float(value) for key, value in row.items()}
            for row in csv.DictReader(file)
        ]
    regions = Footprint.from_config(footprint).regions
    # Every mask adds to the cost of an integral over the sky, even one outside the footprint.
    near = [mask for mask in known[_ALWAYS:] if any(_touch(Circle.of(mask), r) for r in regions)]
    return footprint.replace(masks=[*footprint.masks, *known[:_ALWAYS], *near])


def _touch(one: Circle, other: Circle) -> bool:
    cosine = sky.unit_vectors(one.l, one.b) @ sky.unit_vectors(other.l, other.b)
    return cosine > np.cos(np.radians(one.radius + other.radius))
