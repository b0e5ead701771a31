"""Masks for the globular clusters and dwarf galaxies near the Galactic poles."""

import csv

from vertrace._util.paths import DATA
from vertrace.config.sections import FootprintSettings


def with_known_objects(footprint: FootprintSettings, setting: bool | str) -> FootprintSettings:
    """The `footprint` section with these masks added. "auto" leaves cones as they are."""
    if not (footprint.caps is not None if setting == "auto" else setting):
        return footprint
    with (DATA / "known_objects.csv").open() as file:
        known = [
            {key: value if key == "name" else float(value) for key, value in row.items()}
            for row in csv.DictReader(file)
        ]
    return footprint.replace(masks=[*footprint.masks, *known])
