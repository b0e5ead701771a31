"""All the settings: those of a fit, and those that only the workflow reads."""

from typing import Annotated, Any, Literal, Required, Self

from pydantic import Field, field_validator, model_validator, with_config
from typing_extensions import TypedDict

from vertrace.config import sections
from vertrace.config.fields import (
    Count,
    Degrees,
    Fraction,
    Integer,
    Name,
    Number,
    Positive,
    Section,
    Switch,
    Text,
)

HighLatitude = Annotated[Degrees, Field(ge=60, lt=90)]


class AsfSettings(Section):
    """`asf`: the Astrometric Spread Function, which gives simulated stars their errors."""

    source: Literal["embedded", "published"] = "embedded"
    """Where it comes from"""


class MockSettings(Section):
    """`mock`: the paper's simulated stars."""

    n_stars: Integer = Field(1_000_000, ge=1000, le=200_000_000)
    """The free weights are scaled so that all weights have this sum"""
    inputs_from: Literal["config", "isochrones"] = "config"
    """isochrones takes the values of the `derived_inputs` table"""
    inputs: dict[str, Number] = {
        **{"thin.w": 12_000, "thin.h": 0.3, "thin.f_G": 0.0045},
        **{"thick.w": 43_000, "thick.h": 0.9, "thick.f_G": 0.0054},
        **{"halo.w": 945_000, "halo.n": 3.74, "halo.f_G": 0.0035},
        **{"alpha_1": -0.11, "alpha_2": -0.25},
    }
    """The paper's Table 2. A parameter that `model` fixes keeps that value"""


@with_config(extra="forbid")
class PopulationSettings(TypedDict):
    """Age in Gyr, [Fe/H], and local mass density relative to the thin disc."""

    age: Annotated[Number, Field(gt=0, le=15)]
    metallicity: Annotated[Number, Field(ge=-4, le=1)]
    mass_density: Positive


class IsochroneSettings(Section):
    """`isochrones`: the paper's sections 3.2 and 4.1."""

    source: Text = "embedded"
    """Or a file from the PARSEC web form, in the Gaia EDR3 passbands"""
    populations: dict[Literal["thin", "thick", "halo"], PopulationSettings] = {
        "thin": {"age": 6.9, "metallicity": -0.3, "mass_density": 1},
        "thick": {"age": 7.8, "metallicity": -0.7, "mass_density": 0.12},
        "halo": {"age": 12.5, "metallicity": -1.5, "mass_density": 0.005},
    }
    """Age in Gyr, [Fe/H] and relative local mass density. Each takes the nearest isochrone"""


class GumsSettings(Section):
    """`gums`: the paper's section 6."""

    source: Text = "standin"
    """standin (a GUMS-like stand-in), archive, or a file of the archive's rows"""
    b_min: HighLatitude = 80
    """The caps' lowest latitude"""
    fraction: Fraction = 0.1
    """The random subsample that is fitted"""
    g_max: Number = Field(20.5, ge=10, le=21)
    """Its faint limit"""


@with_config(extra="forbid")
class ListedCatalogue(TypedDict, total=False):
    """An entry of `catalogues`. Its sections are checked once they are laid over the others."""

    files: Required[Text | Annotated[list[Text], Field(min_length=1)]]
    seed: Any
    preset: Any
    model: Any
    compare: Any
    footprint: Any
    selection: Any
    dust: Any
    counts: Any
    likelihood: Any
    inference: Any
    catalogue: Any


@with_config(extra="forbid")
class ModelChanges(TypedDict, total=False):
    """Checked once they are laid over `model`."""

    components: dict[str, Any]
    shared: dict[str, Any]
    sun: dict[str, Any]
    parallax: dict[str, Any]
    quasars: dict[str, Any] | None
    lumpiness: dict[str, Any] | None


class GaiaSettings(Section):
    """`gaia`: the target that fetches and fits the real sky."""

    release: Literal["gaiadr3", "gaiaedr3"] = "gaiadr3"
    """The archive's schema"""
    caps: tuple[Literal["north", "south"], ...] = ("north", "south")
    """Each is fitted alone"""
    b_min: HighLatitude = 80
    """The caps' lowest latitude"""
    halo_z_max: Positive | None = 160
    """As in Paper II. null leaves the halo of `model` as it is"""
    wide_fraction: Annotated[Fraction, Field(le=0.1)] | None = None
    """Also fit this random share of the wide sky, with the preset. 0.01 is about a million rows"""
    wide_b_min: Degrees = Field(30, ge=20, le=80)
    """The wide sky's lowest latitude"""
    counts: Switch = False
    """Also fetch a map of the counts of all sources. The wide sky is then fitted with it, and with
    milky_way_full"""

    @field_validator("caps")
    @classmethod
    def _each_once(cls, caps: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(caps))

    @model_validator(mode="after")
    def _fits_something(self) -> Self:
        if not (self.caps or self.wide_fraction or self.counts):
            raise ValueError("there is nothing to fit; give caps or a wide_fraction")
        return self


class MilkyWaySettings(Section):
    """`milky_way`: the target that makes the fit that comes with vertrace."""

    folder: Text = "data"
    """It has cluster_fields.parquet and .csv, counts_faint.parquet and counts_bright.parquet"""


class CalibrationSettings(Section):
    """`calibration`: the study of the intervals' coverage."""

    n_mocks: Count = Field(200, le=100_000)
    """How many are fitted"""
    batch_size: Count = 10
    """Mocks in one job"""
    control_mocks: Count = 20
    """How many are also fitted with their parallax errors ignored"""


class Calibration3dSettings(Section):
    """`calibration_3d`: the same for a Galaxy in three dimensions, and for the goodness of fit."""

    n_mocks: Count = Field(100, le=100_000)
    """How many are fitted"""
    batch_size: Count = 5
    """Mocks in one job"""
    n_stars: Integer = Field(200_000, ge=1000, le=10_000_000)
    """In each. `inference.sampler: auto` is laplace here"""
    few_stars: Integer = Field(300, ge=100, le=999)
    """In a second mock, for the goodness of fit alone"""


_FLEXIBLE = {"type": "flexible", "share": "dwarfs", "share_from": 5}


class HaloBiasSettings(Section):
    """`halo_bias`: the study of a flexible luminosity function."""

    flexible: ModelChanges = {
        "components": {name: {"luminosity": _FLEXIBLE} for name in ("thin", "thick", "halo")}
    }
    """Overrides `model`. Gaia sees none of the halo's faint stars, so the discs speak for them"""


@with_config(extra="forbid")
class DustLayer(TypedDict):
    """A_G to the pole, in an exponential layer."""

    extinction: Annotated[Number, Field(ge=0)]
    height: Positive


class SystematicsSettings(Section):
    """`systematics`: the paper's model, fitted to mocks that break one assumption."""

    n_mocks: Integer = Field(16, ge=2, le=100_000)
    """How many are fitted"""
    batch_size: Count = 4
    """Mocks in one job"""
    sun_height: Number = Field(0.0208, ge=0, le=0.2)
    """Above the plane"""
    dust: DustLayer = {"extinction": 0.05, "height": 0.125}
    """A_G to the pole, in an exponential layer"""
    g_error: Number = Field(0.006, ge=0)
    """At G = 20. It falls to 0.0003 at G = 15"""
    zero_point: Number = Field(-0.01, ge=-1, le=1)
    """Added to every parallax"""
    turn_off: Number = Field(3.6, ge=0, lt=7)
    """In place of the paper's"""
    scale_lengths: dict[Literal["thin", "thick"], Annotated[Number, Field(ge=1)]] = {
        "thin": 2.6,
        "thick": 3.6,
    }
    """The discs' radial gradients"""
    halo_axis_ratio: Number = Field(0.77, ge=0.2, le=1)
    """The halo's flattening"""


class Settings(Section):
    """Every key. `loading.load` makes one from a user's changes."""

    seed: Integer = Field(sections.DEFAULT_SEED, ge=0)
    """Of everything that is random"""
    preset: Literal["milky_way", "milky_way_colour", "milky_way_full"] | None = None
    """milky_way is for real stars. milky_way_colour adds colour, and milky_way_full also adds
    motions and the real Galaxy's shape"""
    model: sections.ModelSettings
    compare: dict[Name, ModelChanges] = {}
    """Rival models for your own stars, by name. Each overrides `model`"""
    footprint: sections.FootprintSettings = sections.FootprintSettings()
    selection: sections.SelectionSettings = sections.SelectionSettings()
    dust: sections.DustSettings = sections.DustSettings()
    counts: dict[Name, sections.CountMapSettings | None] = {}
    """Maps of counts to fit beside your stars, by name. Each has a `file` and an `nside`, and may
    have an `order`, a `frame`, a `fraction` and a `footprint`"""
    asf: AsfSettings = AsfSettings()
    likelihood: sections.LikelihoodSettings = sections.LikelihoodSettings()
    inference: sections.InferenceSettings = sections.InferenceSettings()
    mock: MockSettings = MockSettings()
    isochrones: IsochroneSettings = IsochroneSettings()
    gums: GumsSettings = GumsSettings()
    catalogue: sections.CatalogueSettings = sections.CatalogueSettings()
    catalogues: dict[str, ListedCatalogue] = {}
    """Catalogues for the workflow to fit, by name, each with its `files` and its own changes"""
    gaia: GaiaSettings = GaiaSettings()
    milky_way: MilkyWaySettings = MilkyWaySettings()
    downloads: sections.DownloadSettings = sections.DownloadSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    calibration_3d: Calibration3dSettings = Calibration3dSettings()
    halo_bias: HaloBiasSettings = HaloBiasSettings()
    systematics: SystematicsSettings = SystematicsSettings()
    plots: sections.PlotSettings = sections.PlotSettings()
