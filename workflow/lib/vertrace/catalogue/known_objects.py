"""The star clusters and nearby galaxies at |b| > 20°: masks for them, or else a warning."""

import csv
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from vertrace._util import sky
from vertrace._util.paths import DATA
from vertrace.config.sections import FootprintSettings
from vertrace.errors import Caveat
from vertrace.survey.footprint import Footprint
from vertrace.survey.regions import Circle, owner
from vertrace.survey.sky_rule import within

# The table's first rows are listed wherever the footprint is: stored checkpoints depend on it.
_ALWAYS = 10
#: The fits of earlier releases lacked these masks.
NEWEST = ("NGC 247", "NGC 1841", "NGC 4214", "NGC 4395")


def with_known_objects(
    settings: FootprintSettings, wanted: bool | str, without: Collection[str] = ()
) -> FootprintSettings:
    """The `footprint` section with these masks added.

    "auto" leaves cones as they are, and never masks over half of a footprint: such a field was
    chosen for what it holds.
    """
    only_cones = not (settings.caps or settings.boxes or settings.healpix or settings.moc)
    if not wanted or (wanted == "auto" and only_cones):
        return settings
    footprint, known = Footprint.from_config(settings), _known()
    l, b, radius = footprint.cover()
    centres = sky.unit_vectors(l, b)

    def is_near(circle: Circle) -> bool:
        cosine = centres @ sky.unit_vectors(circle.l, circle.b)
        return bool(np.any(cosine > np.cos(np.radians(radius + circle.radius))))

    # Every mask adds to the cost of an integral over the sky, even one outside the footprint.
    masks = [mask for i, mask in enumerate(known) if i < _ALWAYS or is_near(Circle.of(mask))]
    masks = [mask for mask in masks if mask["name"] not in without]
    if wanted == "auto" and not settings.caps:
        masks = _leaving_half(footprint, masks)
    return settings.replace(masks=[*settings.masks, *masks])


def known_circles() -> dict[str, Circle]:
    """The masks of them all, by name."""
    return {known["name"]: Circle.of(known) for known in _known()}


def names_in(footprint: Footprint, share: float = 1) -> str:
    """The objects whose masks reach into it, at a `share` of their radii, and are not centred
    under a mask of its own."""
    circles = [Circle.of(known | {"radius": known["radius"] * share}) for known in _known()]
    centres = np.transpose([(circle.l, circle.b) for circle in circles])
    reached = footprint.contains(*centres)
    holding = np.unique(owner(circles, footprint.rule.l, footprint.rule.b))
    reached[holding[holding >= 0]] = True
    found = [
        _known()[i]["name"]
        for i in np.flatnonzero(reached & ~within(footprint.masks, (), *centres))
    ]
    return ", ".join(found[:5]) + f" and {len(found) - 5} more" * (len(found) > 5)


def unmasked(footprint: Footprint) -> list[Caveat]:
    """Is one left in a sample? Half of a mask's radius holds most of its stars."""
    if not (names := names_in(footprint, share=0.5)):
        return []
    message = (
        f"The footprint takes in {names}, whose stars the model lacks. Set "
        "catalogue.mask_known_objects to true, or add a circle of your own to footprint.masks."
    )
    return [Caveat("known_object", message)]


def _leaving_half(footprint: Footprint, masks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rule, kept = footprint.rule, list[dict[str, Any]]()
    points, covered = sky.unit_vectors(rule.l, rule.b), np.zeros(len(rule.l), dtype=bool)
    for mask in sorted(masks, key=lambda mask: mask["radius"]):
        with_it = covered | Circle.of(mask).holds(points)
        if rule.solid_angle[with_it].sum() < rule.solid_angle.sum() / 2:
            covered, kept = with_it, [*kept, mask]
    return kept


@cache
def _known() -> list[dict[str, Any]]:
    with (DATA / "known_objects.csv").open() as file:
        return [
            {key: value if key == "name" else float(value) for key, value in row.items()}
            for row in csv.DictReader(file)
        ]
