"""The settings that a fit reads. Each default is stated here, and nowhere else."""

from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import Field, field_serializer, field_validator, model_validator, with_config
from typing_extensions import TypedDict

from vertrace.config.fields import (
    Boxes,
    Circles,
    Count,
    Degrees,
    Fraction,
    Integer,
    Kpc,
    Magnitude,
    Mas,
    Name,
    Number,
    Positive,
    Seconds,
    Section,
    Switch,
    Text,
    Url,
)

DEFAULT_SEED = 1


@with_config(extra="allow")
class ComponentSettings(TypedDict):
    """Its traits, such as `colour`, and each part's keys are checked when the model is built."""

    w: NotRequired[Any]
    density: NotRequired[Any]
    profile: dict[str, Any]
    luminosity: NotRequired[dict[str, Any]]


class ModelSettings(Section):
    """`model`. Its default is that of `Model.paper`."""

    components: dict[Name, ComponentSettings | None]
    """The components by name. null removes one"""
    shared: dict[Name, Any]
    """Parameters that several components use"""
    sun: dict[str, Any] = {}
    """Its `radius`, its `height` above the plane, and with motions its velocity `u`, `v`, `w`"""
    parallax: dict[str, Any] = {}
    """The parallaxes' `offset`, and their `error_scale`"""
    quasars: dict[str, Any] | None = None
    """Their `density` per deg² to G = 20, and the `slope` of their counts. null has none"""
    lumpiness: dict[str, Any] | None = None
    """The `scatter` of real counts, `by_latitude` and `by_magnitude`. With `counts`, null is {}"""


class PixelScheme(Section):
    """How HEALPix pixels are numbered."""

    nside: Count = Field(le=2**29)
    order: Literal["nested", "ring"] = "nested"
    frame: Literal["icrs", "galactic"] = "icrs"

    @field_validator("order", "frame", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _a_power_of_two(self) -> Self:
        if self.nside.bit_count() != 1:
            raise ValueError(f"nside is {self.nside}, but must be a power of 2: 2^level")
        return self


class HealpixSettings(PixelScheme):
    """`footprint.healpix`: pixels of one size."""

    pixels: tuple[Annotated[Integer, Field(ge=0)], ...]

    @model_validator(mode="after")
    def _on_the_sky(self) -> Self:
        if not self.pixels:
            raise ValueError("pixels is empty; list those that the sample covers")
        if max(self.pixels) >= 12 * self.nside**2:
            raise ValueError(
                f"there is no pixel {max(self.pixels)} at nside {self.nside}, whose last is "
                f"{12 * self.nside**2 - 1}; correct one of them"
            )
        return self


class FootprintSettings(Section):
    """`footprint`: the sky that a sample covers."""

    caps: Literal["north", "south", "both"] | None = "both"
    """Which polar caps. Giving another shape alone turns them off"""
    b_min: Degrees = Field(80, ge=1, lt=90)
    """The caps' lowest latitude. Without caps, any but this default cuts the other shapes there"""
    cones: Circles = ()
    """Circles to add, each `{ra, dec, radius}` or `{l, b, radius}`"""
    boxes: Boxes = ()
    """Boxes to add, each `{ra: [from, to], dec: [from, to]}`, or with `l` and `b`. They run east"""
    healpix: HealpixSettings | None = None
    """Pixels to add: `{nside, pixels, order: nested or ring, frame: icrs or galactic}`"""
    moc: Text | None = None
    """A file of a Multi-Order Coverage map to add, in place of `healpix`"""
    masks: Circles = ()
    """Circles to cut out, written as cones are"""

    @model_validator(mode="after")
    def _one_set_of_pixels(self) -> Self:
        if self.healpix and self.moc:
            raise ValueError("it has both healpix and moc; join them into one MOC, or set one null")
        return self


#: The keys of `footprint` that add sky to the caps, with the values that add none.
NO_OTHER_SHAPES: dict[str, Any] = {"cones": [], "boxes": [], "healpix": None, "moc": None}


class CountMapSettings(PixelScheme):
    """An entry of `counts`."""

    file: Text
    fraction: Fraction = 1
    footprint: FootprintSettings = FootprintSettings(b_min=20)

    @field_validator("footprint", mode="before")
    @classmethod
    def _other_shapes_replace_the_caps(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return (
            ({"caps": None} if any(map(given.get, NO_OTHER_SHAPES)) else {}) | {"b_min": 20} | given
        )


class SelectionSettings(Section):
    """`selection`: the probability that a star is in the sample."""

    source: Text = "embedded"
    """embedded, published, catalogue, complete, or a file"""
    g_min: Magnitude = Field(5, ge=-5, le=30)
    """The sample's bright limit"""
    g_max: Magnitude = Field(22.1, ge=-5, le=30)
    """Its faint limit. For `catalogue`, this default stands for 20.5"""
    fraction: Fraction = 1
    """The share of the stars, if they are a random subsample"""
    bp_rp_min: Magnitude | None = None
    """The sample's blue limit in observed colour. It needs a model with colours"""
    bp_rp_max: Magnitude | None = None
    """Its red limit, likewise"""


class DustSettings(Section):
    """`dust`: the extinction in front of each star."""

    source: Text = "none"
    """none, embedded (SFD), or a HEALPix FITS map of E(B−V), A_V or Planck's TAU353"""
    height: Kpc = Field(0.125, gt=0, le=5)
    """The scale height of the dust layer"""
    a_g_per_ebv: Positive = 2.36
    """A_G for each magnitude of the map's E(B−V)"""
    reddening: Number = Field(0.5, ge=0, le=2)
    """E(BP − RP) for each magnitude of A_G"""

    @field_validator("source", mode="before")
    @classmethod
    def _null_is_none(cls, source: Any) -> Any:
        return "none" if source is None else source


class LikelihoodSettings(Section):
    """`likelihood`: how ln L is computed."""

    integrator: Literal["fast", "quadrature", "gauss_hermite"] = "fast"
    """How to integrate over distance. gauss_hermite is the paper's recipe"""
    hermite_nodes: Integer = Field(11, ge=1, le=300)
    """For gauss_hermite"""
    compress: Switch = True
    """Let the fast integrator stand a weighted subset, or counts in bins, for the stars"""
    resolution: Number = Field(1, ge=1, le=6)
    """Makes the cells of the sky and the shells of distance this many times finer, up to 6"""
    motion_stars: Count = 5000
    """The most stars whose proper motions are fitted. The time grows in proportion"""


class PaperSettings(Section):
    """`inference.paper`: the sampler of the paper's section 5.2."""

    prior_draws: Count = Field(4400, le=10_000_000)
    """Draws from the prior, from which the starts are taken"""
    starts: Count = Field(10, le=10_000)
    """Searches for the mode"""
    walkers: Integer = Field(44, ge=8, le=10_000)
    """emcee's walkers"""
    ball_variance: Number = Field(1e-10, gt=0, le=0.001)
    """Of the walkers' start, times the width between a parameter's bounds"""
    steps: Count = 5000
    """The length of the chain. This default runs on, to at most twice that, until `min_ess`"""
    burn_in: Integer = Field(2500, ge=0)
    """Steps to drop"""
    thin_by: Count = 5
    """Keep one step in this many"""
    min_ess: Positive = 400
    """The effective sample size for a fit to be called converged"""
    max_r_hat: Number = Field(1.1, gt=1)
    """R-hat, likewise"""

    @property
    def step_range(self) -> tuple[int, int]:
        """The fewest and the most steps."""
        is_default = self.steps == PaperSettings.model_fields["steps"].default
        return self.steps, self.steps * (1 + is_default)

    @model_validator(mode="after")
    def _leaves_draws(self) -> Self:
        fewest, most = self.step_range
        if most * self.walkers > 1e8:
            raise ValueError("steps times walkers is over the limit of 100,000,000; lower one")
        if fewest - self.burn_in < 8 * self.thin_by:
            raise ValueError(
                f"steps is {fewest}, which leaves too few draws after a burn_in of "
                f"{self.burn_in}; lower burn_in or raise steps"
            )
        return self


class FastSettings(Section):
    """`inference.fast`: the sampler that adapts to the posterior."""

    starts: Count = Field(4, le=10_000)
    """Searches for the mode"""
    walkers: Integer = Field(64, ge=8, le=10_000)
    """emcee's walkers. From 20 parameters on, NUTS has a chain for each 16, and at least 4"""
    min_ess: Positive | None = None
    """It runs until every parameter has this effective sample size. null is 1000, or with NUTS
    400, and 100 for the knots of luminosity functions and colours, and the velocities' details"""
    max_r_hat: Number = Field(1.05, gt=1)
    """And no larger an R-hat"""
    max_steps: Integer = Field(20000, ge=40)
    """Or for this many steps"""


class LaplaceSettings(Section):
    """`inference.laplace`: the Gaussian at the mode."""

    starts: Count = Field(2, le=10_000)
    """Searches for the mode"""
    draws: Integer = Field(1000, ge=200, le=1_000_000)
    """Each is weighed against the true posterior, to see whether the Gaussian can be trusted"""


class InferenceSettings(Section):
    """`inference`: how the posterior is sampled."""

    sampler: Literal["auto", "paper", "fast", "laplace"] = "auto"
    """auto is `paper` for the paper's seven fits, and `fast` otherwise. laplace is a first look"""
    paper: PaperSettings = PaperSettings()
    fast: FastSettings = FastSettings()
    laplace: LaplaceSettings = LaplaceSettings()
    evidence_draws: Integer = Field(5000, ge=0, le=10_000_000)
    """For the evidence. 0 skips it"""
    checkpoint_seconds: Seconds = 20
    """The time between checkpoints"""


class CatalogueSettings(Section):
    """`catalogue`: how a user's stars are read and cut."""

    label: str | None = None
    """A title for the figures"""
    columns: dict[str, Text] = {}
    """Your names for ours, as in `{parallax: plx_corrected}`"""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark of a text file that leaves it open"""
    ruwe_max: Positive | None = 1.4
    """null turns this cut off, as it does the next four"""
    flux_excess_max: Positive | None = 1.8
    """On the corrected BP and RP flux excess, C*"""
    quasar_probability_max: Fraction | None = 0.5
    """On DR3's `classprob_dsc_combmod_quasar`"""
    faint_cut_sigmas: Annotated[Number, Field(ge=0)] | None = 1
    """Drop stars whose parallax less this many errors gives M_G > 12"""
    spurious_sigmas: Annotated[Number, Field(ge=4)] | None = 5
    """Drop stars whose parallax is this many errors below zero"""
    drop_duplicates: Switch = True
    """By `source_id`, or by position and G"""
    zero_point: Literal["lindegren", "column"] | Annotated[Mas, Field(ge=-1, le=1)] | None = (
        "lindegren"
    )
    """lindegren, column, null, or a number of mas between -1 and 1"""
    mask_known_objects: Literal["auto"] | Switch = "auto"
    """true, false, or auto, which warns of those that it leaves: in cones, or over half a field"""
    min_stars: Count = 100
    """Refuse a smaller sample"""
    star_distances: Switch = False
    """Also write each star's distance and component"""
    mass_per_star: dict[str, Positive] = {"thin": 0.51, "thick": 0.41, "halo": 0.33, "other": 0.51}
    """Solar masses in living stars above 0.09, per star with M_G < 12, from the isochrones"""


class DownloadSettings(Section):
    """`downloads`: the servers, and how long to wait for them."""

    cache: str | None = None
    """A folder. null is `$VERTRACE_CACHE`, or else the user's cache folder"""
    tap_url: Url = "https://gea.esac.esa.int/tap-server/tap"
    """The Gaia archive"""
    dataverse_url: Url = "https://dataverse.harvard.edu"
    """The home of the published maps"""
    credentials_file: Text | None = None
    """A file of two lines: your name and your password at the Gaia archive"""
    pieces: Count = Field(20, le=10_000)
    """The fewest queries for each cap. One that is too large or too slow is split"""
    timeout: Seconds = Field(60, gt=0)
    """Seconds of silence from a server"""
    query_timeout: Seconds = Field(3600, gt=0)
    """Seconds for one query"""
    attempts: Count = 5
    """For each download"""
    retry_wait: Seconds = 2
    """Seconds between attempts, doubled each time"""


class PlotSettings(Section):
    """`plots`: the figures."""

    dpi: Integer = Field(200, ge=30, le=1200)
    """Of the PNG files"""
    font_size: Number = Field(9, ge=4, le=24)
    """In points"""
    posterior_draws: Integer = Field(100, ge=10, le=100_000)
    """Behind each shaded band of the paper's figures"""


class FitSettings(Section):
    """All that one fit depends on and no more, so that Snakemake can tell what a change affects.

    Its plain form is a posterior's `provenance["config"]`.
    """

    name: str
    seed: int
    config_seed: int
    model: ModelSettings
    footprint: FootprintSettings
    #: None for a sample that is complete at every G.
    selection: SelectionSettings | None
    likelihood: LikelihoodSettings
    inference: InferenceSettings
    faint_cut_sigmas: Number | None = None
    dust: DustSettings = DustSettings()
    counts: dict[Name, CountMapSettings] = {}

    @field_serializer("inference")
    def _only_its_sampler(self, given: InferenceSettings) -> dict[str, Any]:
        own = getattr(given, given.sampler).plain()
        return {"sampler": given.sampler, "evidence_draws": given.evidence_draws, **own}

    @field_validator("inference", mode="before")
    @classmethod
    def _nested_again(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        own = dict(given)
        common = {key: own.pop(key) for key in ("sampler", "evidence_draws")}
        return common | {common["sampler"]: own}
