"""The settings of the studies' fits."""

from typing import Any

from vertrace.config.sections import ModelSettings
from vertrace.config.settings import Settings
from vertrace.planning.plan import overridden_model

#: Those from which the fit that comes with vertrace is made.
MILKY_WAY_FILES = (
    "cluster_fields.parquet",
    "cluster_fields.csv",
    "counts_faint.parquet",
    "counts_bright.parquet",
)


def flexible_model(settings: Settings) -> ModelSettings:
    """That of `halo_bias`. A component that `model` lacks, or has made flexible, stays so."""
    changes, present = settings.halo_bias.flexible, settings.model.components

    def applies(name: str, change: Any) -> bool:
        if not (component := present.get(name)):
            return "profile" in (change or {})
        return component.get("luminosity", {}).get("type") != "flexible"

    kept = {k: v for k, v in changes.get("components", {}).items() if applies(k, v)}
    return overridden_model(settings, changes | {"components": kept}, "halo_bias.flexible")


def split_mocks(total: int, size: int) -> list[list[int]]:
    """The mocks' numbers, for each job."""
    return [list(range(start, min(start + size, total))) for start in range(0, total, size)]
