"""What the command line and a config ask of a prediction."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace.catalogue.known_objects import with_known_objects
from vertrace.config.sections import CatalogueSettings, FootprintSettings
from vertrace.config.settings import Settings
from vertrace.errors import InputError, blaming
from vertrace.planning import loading
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import check_latitude
from vertrace.survey.footprint import Footprint
from vertrace.survey.regions import Circle
from vertrace.survey.selection import Selection
from vertrace.survey.sources import selection_of

if TYPE_CHECKING:
    from vertrace.catalogue.counting import Counted

#: Under a user's config: every source, and no cut that the prediction would not know of.
_BASE = {
    "selection": {"source": "complete", "g_min": 5, "g_max": 20},
    "catalogue": {
        **dict.fromkeys(
            ["ruwe_max", "flux_excess_max", "quasar_probability_max", "spurious_sigmas"]
        ),
        **{"faint_cut_sigmas": None, "mask_known_objects": False, "min_stars": 1},
    },
}


def settings_of(options: Namespace, changes: dict[str, Any], posterior: Posterior) -> Settings:
    """The command line's field and limits, over the config's, over `_BASE`."""
    given = {key: getattr(options, key) for key in ("ra", "dec", "l", "b", "radius")}
    cone = {key: value for key, value in given.items() if value is not None}
    if options.fields or options.map is not None:
        if (
            options.stars
            or (options.fields and options.map is not None)
            or cone.keys() - {"radius" if options.fields else ""}
        ):
            raise InputError(
                "--fields and --map each take the place of a cone and of --stars; give one of them"
            )
        cone = {}
    elif set(cone) not in ({"ra", "dec", "radius"}, {"l", "b", "radius"}) and (
        cone or "footprint" not in changes
    ):
        raise InputError(
            "give the field as --ra, --dec and --radius, or as --l, --b and --radius, in degrees, "
            "or as the footprint of a --config; or give --fields or --map"
        )
    # A fit's config will serve, but its model is not that of the prediction.
    kept = {k: v for k, v in changes.items() if k not in ("preset", "model", "compare")}
    if cone:
        with blaming("the field"):
            lowest = Circle.of(cone).lowest_latitude
        check_latitude(lowest, posterior.setup)
    origin = options.config or "the field"
    settings = loading.override(loading.load(_BASE), kept, origin)
    if cone:
        field = FootprintSettings(caps=None, cones=(cone,), masks=settings.footprint.masks)
        settings = settings.replace(footprint=field)
    if settings.selection.source in ("embedded", "published"):  # They are of stars that pass this.
        cut = {"ruwe_max": CatalogueSettings().ruwe_max} | kept.get("catalogue", {})
        settings = loading.override(settings, {"catalogue": cut}, origin)
    limits = {
        k: v
        for k in ("g_min", "g_max", "bp_rp_min", "bp_rp_max")
        if (v := getattr(options, k)) is not None
    }
    settings = loading.override(settings, {"selection": limits}, "the limits in G or in colour")
    if (own := settings.selection).g_min >= own.g_max:
        raise InputError(
            f"no star has {own.g_min:g} < G < {own.g_max:g}; set --g-min below --g-max"
        )
    return settings


def true_limits(options: Namespace) -> dict[str, Array]:
    """One bin of true distance, and one of M_G, if the command line has a limit for it."""
    result = {}
    for name in ("distance", "abs_g"):
        low, high, flag = (
            *(getattr(options, f"{name}_{end}") for end in ("min", "max")),
            name.replace("_", "-"),
        )
        if (low, high) == (None, None):
            continue
        result[name] = np.array([-np.inf if low is None else low, np.inf if high is None else high])
        if not result[name][0] < result[name][1]:
            raise InputError(
                f"no star lies within those limits; set --{flag}-min below --{flag}-max"
            )
        if options.stars:
            raise InputError(
                f"real stars have no true {name}; leave out --stars, or the limits on --{flag}"
            )
    return result


def sample_of(
    files: list[str] | None, settings: Settings, posterior: Posterior
) -> tuple[Footprint, Selection, "Counted | None"]:
    """The footprint and the selection, and any stars after their cuts."""
    footprint = Footprint.from_config(
        with_known_objects(settings.footprint, settings.catalogue.mask_known_objects)
    )
    check_latitude(footprint.lowest_latitude, posterior.setup)
    selection = chosen_selection(settings, files)
    if not files:
        return footprint, selection, None
    from vertrace.catalogue.counting import count

    counted = count(files, settings.catalogue, footprint, selection)
    return footprint, counted.selection, counted


def chosen_selection(settings: Settings, files: list[str] | None) -> Selection:
    """The config's, with its limits."""
    if not files and settings.selection.source == "catalogue":
        raise InputError(
            "selection.source is catalogue, which is measured from a sample; give that with "
            "--stars, or set it to complete"
        )
    return selection_of(settings).configured(settings.selection)


def g_edges(selection: Selection, fine: bool = False) -> Array:
    """Wider where the stars are few. The `fine` ones include the others."""
    inner = np.arange(10, 30, 0.5) if fine else [12, 14, 16, *range(17, 30)]
    return np.unique(np.clip([-5, *inner, 30], *selection.g_edges[[0, -1]]))
