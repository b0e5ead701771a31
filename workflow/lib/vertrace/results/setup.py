"""The model, survey and stars behind a posterior, and finding them again for a stored one."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.catalogue.count_maps import CountMap
from vertrace.catalogue.tables import as_stars
from vertrace.config.sections import FitSettings, ModelSettings
from vertrace.errors import InputError
from vertrace.likelihood.fingerprint import probe
from vertrace.likelihood.likelihood import Likelihood, check_measurements
from vertrace.model.from_config import profile_files
from vertrace.model.luminosity import FaintStars
from vertrace.model.model import Model
from vertrace.model.to_config import model_to_config
from vertrace.stars import Stars
from vertrace.survey.dust import Dust, DustMap, as_dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection
from vertrace.survey.sources import load_selection

#: Keys of a record that are paths. A file holds them relative to itself, so that it can be moved.
_PATHS = ("folder", "stars_file")
#: The keywords of its `Likelihood` that a record holds, if they were changed.
_OPTIONS = ("resolution", "motion_stars")


@dataclass
class Setup:
    """Each part is built from the `record` on first use, unless the likelihood is at hand."""

    #: Plain data, as a posterior's file holds it.
    record: dict[str, Any] = field(default_factory=dict)
    stored_selection: Selection | None = None
    like: Likelihood | None = None
    #: The posterior's file.
    file: Path | None = None
    counts: Sequence[CountMap] = ()

    @classmethod
    def of(cls, like: Likelihood) -> "Setup":
        """That of a fit in hand."""
        record = {
            "model": dict(model_to_config(like.model)),
            "probe": np.nan_to_num(probe(like.model)).tolist(),
            "footprint": like.footprint.stored(),
            "faint_cut_sigmas": like.faint_cut_sigmas,
            **{key: like.options[key] for key in _OPTIONS if key in like.options},
            "faint_stars": like.model.faint_stars and asdict(like.model.faint_stars),
            "dust": _dust_record(like),
            "n_stars": len(like.stars),
            "stars_digest": like.stars.digest(like.model.trait_measurements),
            "trait_measurements": like.model.trait_measurements,
            "folder": str(Path.cwd()),
        }
        return cls(record, like.selection, like, counts=like.counts)

    def lumpiness_factor(self, area: Array) -> Array:
        """On σ, for a field of so many deg². It is 1 for a cell of the maps, and more below."""
        nsides = np.array([[own.finest_nside, own.cell_nside] for own in self.counts]).max(axis=0)
        factors = self.record.get("small_field_factor", 1), 1
        return np.interp(np.log(area), np.log(sky.pixel_area(nsides)), factors)

    @classmethod
    def of_version_1(cls, provenance: dict[str, Any], file: Path) -> "Setup":
        """That version kept only the config, and that only if the fit had one."""
        record = {"n_stars": provenance["n_stars"], "config": provenance.get("config")}
        if config := record["config"]:
            record |= {key: config[key] for key in ("model", "faint_cut_sigmas")}
        return cls(record, file=file)

    def record_for(self, file: Path) -> dict[str, Any]:
        """The record, with its paths as seen from `file`."""
        paths = {key: self.record[key] for key in _PATHS if key in self.record}
        return self.record | {
            key: os.path.relpath(self._found_from / path, file.parent)
            for key, path in paths.items()
        }

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        if self.like is not None:
            return self.like.model
        if "model" not in self.record:
            raise self._lacking("it does not record its model")
        section = ModelSettings.model_construct(**self.record["model"])
        own, ran_in = profile_files(section), self._found_from / self.record.get("folder", ".")
        elsewhere = own and all((ran_in / file).is_file() for file in own)
        try:
            with contextlib.chdir(ran_in) if elsewhere else contextlib.nullcontext():
                model = Model.from_config(section)
        except InputError as error:
            raise self._lacking(f"its model cannot be rebuilt ({error})") from None
        now = np.nan_to_num(probe(model))
        then = np.array(self.record.get("probe", now))
        if now.shape != then.shape or not np.allclose(now, then, rtol=1e-4, atol=1e-4):
            raise self._lacking("the code of its profiles has changed since the fit")
        faint = self.record.get("faint_stars")
        return model.with_faint_stars(FaintStars(**faint)) if faint else model

    @cached_property
    def footprint(self) -> Footprint:
        """The sky that was fitted."""
        if self._stored_footprint:
            return Footprint.from_stored(self._stored_footprint)
        # To format version 1, b_min was the caps' alone.
        section = self._config.footprint
        return Footprint.from_config(section if section.caps else section.replace(b_min=80))

    @cached_property
    def selection(self) -> Selection | None:
        """The selection, with its limits."""
        if self._stored_footprint or (settings := self._config.selection) is None:
            return self.stored_selection
        if settings.source == "published":
            raise self._lacking("it does not hold the published selection function")
        return load_selection(settings.source).configured(settings)

    def likelihood(self, stars: Stars | None = None) -> Likelihood:
        """For these stars. By default they are the fitted ones, from memory or from their file."""
        if stars is None and self.like is not None:
            return self.like
        found = self._given_or_fitted(stars)
        like = Likelihood(
            self.model,
            found,
            self.footprint,
            self.selection,
            dust=self.dust_towards(found),
            counts=list(self.counts),
            **{key: self.record[key] for key in _OPTIONS if key in self.record},
            faint_cut_sigmas=self.record["faint_cut_sigmas"],
        )
        if stars is None:
            self.like = like
        return like

    def checked(self, stars: Stars | None) -> Stars:
        """These stars, or the fitted ones, if the model can say what each of them is."""
        stars = self._given_or_fitted(stars)
        check_measurements(self.model, stars, any_will_do=True)
        self.model.check_observable(True, stars.distance is None)
        return stars

    def dust_towards(self, stars: Stars) -> Dust | None:
        """As `dust`, once it is known to cover these stars, and not to have changed."""
        if isinstance(dust := self.dust(), DustMap):
            dust.check_covers(stars.l, stars.b)
        if (
            dust
            and self.fitted(stars)
            and not np.isclose(dust.probe(stars).sum(), self.record["dust"]["sum"], rtol=1e-5)
        ):
            raise self._lacking("its dust map has changed since the fit")
        return dust

    def fitted(self, stars: Stars) -> bool:
        """Whether these are the stars that were fitted."""
        # Format version 3 says only whether the fit had colours.
        traits = self.record.get("trait_measurements", ["bp_rp"] * self.record.get("colours", 0))
        same = self.record.get("stars_digest") in (None, stars.digest(traits))
        return same and len(stars) == self.record["n_stars"]

    def dust(self) -> Dust | None:
        """The dust that the fit allowed for."""
        if self.like is not None:
            return self.like.dust
        if not (record := self.record.get("dust")):
            return None
        if not (settings := record["settings"]):
            raise self._lacking("its dust was a function, which it cannot hold")
        beside = self._found_from / self.record.get("folder", ".") / settings["source"]
        try:
            return as_dust(settings | {"source": beside} if beside.is_file() else settings)
        except InputError as error:
            raise self._lacking(f"its dust map cannot be read ({error})") from None

    def _given_or_fitted(self, stars: Stars | None) -> Stars:
        if stars is not None:
            return as_stars(stars)
        if self.like is not None:
            return self.like.stars
        # A rival model's folder lies two below its stars.
        for name in (self.record.get("stars_file", ""), "stars.parquet", "../../stars.parquet"):
            with contextlib.suppress(InputError):
                if self.fitted(stars := Stars.load(self._found_from / name)):
                    return stars
        raise InputError(
            f"{self.file}: this needs the stars that were fitted, and they are not in a "
            "stars.parquet beside it; pass them, as in stars=vt.Stars.load(path)"
        )

    @property
    def _stored_footprint(self) -> dict[str, Any] | None:
        """Format version 2 had only circles, and version 1 only the config."""
        return self.record.get("footprint") or self.record.get("circles")

    @property
    def _found_from(self) -> Path:
        return self.file.parent if self.file else Path()

    @property
    def _config(self) -> FitSettings:
        if not self.record.get("config"):
            raise self._lacking("it does not record its survey")
        return FitSettings(**self.record["config"])

    def _lacking(self, cause: str) -> InputError:
        return InputError(
            f"{self.file or 'the posterior'}: {cause}; make its vt.Likelihood again, and open it "
            "with vt.Posterior.load(path, like=likelihood)"
        )


def _dust_record(like: Likelihood) -> dict[str, Any] | None:
    if like.dust is None:
        return None
    settings = like.dust.settings.plain() if isinstance(like.dust, DustMap) else None
    return {"settings": settings, "sum": float(like.dust.probe(like.stars).sum())}
