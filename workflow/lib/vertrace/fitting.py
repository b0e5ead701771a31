"""From a fit's settings (see `plan`) to its likelihood, and from a stored fit back to both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vertrace import storage
from vertrace.arrays import Array
from vertrace.config import Config
from vertrace.inference.posterior import Posterior
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.from_config import model_from_config
from vertrace.model.model import Model
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection


def survey_of(settings: Config, table: Selection) -> tuple[Footprint, Selection]:
    return Footprint.from_config(settings["footprint"]), table.configured(settings["selection"])


def likelihood_of(
    settings: Config, stars: Stars, table: Selection | None, threads: int | None = 1
) -> Likelihood:
    """`table` is the selection before its limits, or None for a complete sample."""
    return Likelihood(
        model_from_config(settings["model"]),
        stars,
        Footprint.from_config(settings["footprint"]),
        table.configured(settings["selection"]) if table and settings["selection"] else None,
        **settings["likelihood"],
        faint_cut_sigmas=settings["faint_cut_sigmas"],
        threads=threads,
    )


@dataclass
class FitResult:
    """A posterior with the model and data behind it, for tables and figures."""

    posterior: Posterior
    stars: Stars | None = None
    table: Selection | None = None

    @classmethod
    def load(
        cls,
        posterior: storage.PathLike,
        stars: storage.PathLike | None = None,
        selection: storage.PathLike | None = None,
    ) -> "FitResult":
        return cls(
            Posterior.load(posterior),
            Stars.load(stars) if stars else None,
            Selection.load(selection) if selection else None,
        )

    @property
    def settings(self) -> Config:
        return self.posterior.provenance["config"]

    @cached_property
    def model(self) -> Model:
        return model_from_config(self.settings["model"])

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.from_config(self.settings["footprint"])

    @cached_property
    def like(self) -> Likelihood:
        assert self.stars is not None
        return likelihood_of(self.settings, self.stars, self.table)

    @property
    def mode(self) -> Array:
        return np.array(self.posterior.diagnostics["mode"])
