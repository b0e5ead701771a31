"""The names and settings of the paper's fits, and of those that repeat Paper II."""

from typing import Any

from vertrace.config.sections import NO_OTHER_SHAPES, FitSettings, FootprintSettings
from vertrace.config.settings import Settings
from vertrace.io.downloads.queries import COUNTS_NSIDE
from vertrace.model.model import Model
from vertrace.model.profiles import Profile
from vertrace.planning.loading import override
from vertrace.planning.plan import fit_settings

MOCK_FITS = ("full", "sf", "sf_parallax")
GUMS_FITS = ("sf", "sf_parallax")
CAPS = ("north", "south")
GAIA_COUNTS = "results/gaia/counts.parquet"
GUMS_KEYS = [(cap, fit) for cap in CAPS for fit in GUMS_FITS]


def gums_fit(settings: Settings, name: str, cap: str, sampler: str) -> FitSettings:
    """Its subsample is part of the selection, so that weights count the whole simulation."""
    gums, selection = settings.gums, settings.selection
    return fit_settings(
        settings,
        name,
        sampler,
        footprint=FootprintSettings(caps=cap, b_min=gums.b_min),
        selection=selection.replace(g_max=min(selection.g_max, gums.g_max), fraction=gums.fraction),
    )


def gaia_settings(settings: Settings, cap: str) -> Settings:
    """The settings as one real cap sees them, or the wide sky."""
    gaia = settings.gaia
    if cap == "wide":
        wide = {
            "preset": "milky_way",
            "footprint": {"caps": "both", "b_min": gaia.wide_b_min, **NO_OTHER_SHAPES},
            "catalogue": {"label": f"{gaia.release}, |b| > {gaia.wide_b_min:g}°", "columns": {}},
            "selection": {"source": "catalogue", "fraction": gaia.wide_fraction},
        }
        if gaia.counts:
            counts = {"gaia": {"file": GAIA_COUNTS, "nside": COUNTS_NSIDE}}
            wide |= {"preset": "milky_way_full", "counts": counts}
        # Rivals are changes to the model that they were written for.
        own = settings if settings.preset else settings.replace(compare={})
        return override(own, wide, "gaia")
    changes: dict[str, Any] = {
        "footprint": {"caps": cap, "b_min": gaia.b_min, **NO_OTHER_SHAPES},
        "catalogue": {"label": f"{gaia.release}, {cap} cap", "columns": {}},
        "selection": {"fraction": 1},
    }
    halo = Model.from_config(settings.model).components.get("halo")
    if gaia.halo_z_max and halo and isinstance(halo.profile, Profile):
        changes["model"] = {"components": {"halo": {"profile": {"z_max": gaia.halo_z_max}}}}
    return override(settings, changes, "gaia")
