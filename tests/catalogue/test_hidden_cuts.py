import numpy as np
import pandas as pd
import pytest
import yaml

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, scaled
from support.gaia import with_columns_to_cut_on
from vertrace.catalogue.columns import GAIA
from vertrace.catalogue.edges import upper_edge
from vertrace.catalogue.query_guards import hidden_cuts
from vertrace.config.sections import CatalogueSettings
from vertrace.io.readers.rows import read_rows
from vertrace.pipeline import check_catalogue

STARS = vt.simulate(MODEL, scaled(OTHER, 0.005), NORTH, POLE)
ROWS = with_columns_to_cut_on(STARS, np.random.default_rng(1))
CONFIG = {"footprint": {"caps": "north"}, "selection": {"fraction": 0.005}}
EXCESS = "phot_bp_rp_excess_factor"
# Conditions as public queries have them, and what the warning must say.
CUTS = {
    "bp_rp < 2": "bp_rp ends sharply at 2, with no stars above",
    "bp_rp > 0.8": "bp_rp ends sharply at 0.8, with no stars below",
    "ruwe < 1.1": "RUWE ends sharply at 1.1",
    "parallax < 3": "parallax ends sharply at 3 mas",
    "parallax > 5 * parallax_error": "cut in parallax",
    "parallax_error < 0.5": "parallax_error ends sharply at 0.5 mas",
    "pmra**2 + pmdec**2 < 20**2": "pm, ends sharply at 20 mas/yr, with no stars above",
    "pmra**2 + pmdec**2 > 5**2": "pm, ends sharply at 5 mas/yr, with no stars below",
    "astrometric_excess_noise < 1": "astrometric_excess_noise ends sharply at 1",
    f"1 + 0.015 * bp_rp**2 < {EXCESS} < 1.3 + 0.06 * bp_rp**2": EXCESS,
}


def warnings(rows, **changes):
    found = check_catalogue([rows], None, CONFIG | changes).caveats
    return {
        kind: " ".join(c.message for c in found if c.kind == kind)
        for kind in (c.kind for c in found)
    }


def test_the_uncut_rows_and_our_own_cuts_raise_nothing():
    assert warnings(ROWS) == warnings(ROWS.round(3).round({"bp_rp": 2}).query("ruwe < 1.4")) == {}


@pytest.mark.parametrize("cut", CUTS)
def test_a_cut_is_named_with_where_it_ends(cut):
    found = warnings(ROWS.query(cut))
    assert CUTS[cut] in found["hidden_cut"]
    assert "looks like 0." not in found.get("unlike_the_sky", "")
    assert "cut_in_magnitude" not in found


@pytest.mark.parametrize("cut", CUTS)
def test_a_cut_of_real_stars_is_named(cut, archive_files):
    rows = pd.read_parquet(archive_files / "dr3_cone.parquet").query(cut)
    cone = {"cones": [{"ra": 45, "dec": 0, "radius": 0.5}]}
    assert CUTS[cut] in warnings(rows, footprint=cone, selection={})["hidden_cut"]


@pytest.mark.parametrize(
    ("name", "footprint"),
    [
        ("dr3_cone.parquet", {"cones": [{"ra": 45, "dec": 0, "radius": 0.5}]}),
        ("box.parquet", {"boxes": [{"ra": [338.864, 339.164], "dec": [33.798, 34.098]}]}),
        ("three_pixels.parquet", {"healpix": {"nside": 64, "pixels": [461, 463, 472]}}),
        ("wide_fields.csv", None),
    ],
)
def test_uncut_real_stars_show_no_cut_and_fill_their_footprint(name, footprint, archive_files):
    footprint = (
        footprint or yaml.safe_load((archive_files / "wide_fields.yaml").read_text())["footprint"]
    )
    found = warnings(archive_files / name, footprint=footprint, selection={"g_max": 20})
    assert not found.keys() & {"hidden_cut", "partly_filled", "near_duplicates", "unlike_the_sky"}
    assert ("Pleiades" in found.get("known_object", "")) == ("pixels" in name)


@pytest.mark.parametrize("size", [1000, 100_000])
@pytest.mark.parametrize("tail", ["standard_normal", "exponential", "lognormal"])
def test_a_natural_tail_is_seldom_called_an_edge_and_a_cut_one_nearly_always(tail, size):
    samples = getattr(np.random.default_rng(1), tail)(size=(40, size))
    limit = {"standard_normal": 0.5, "exponential": 1, "lognormal": 2}[tail]
    assert sum(upper_edge(values).is_cut for values in samples) <= 1
    edges = [upper_edge(values[values < limit]) for values in samples]
    assert sum(edge.is_cut and edge.place == limit for edge in edges) >= 36


def test_a_condition_that_cannot_be_seen_is_asked_about_before_a_fraction_is_offered():
    blind = ROWS.query("0.6 < bp_rp < 1").drop(columns=["bp_rp", EXCESS])
    advice = warnings(blind)["unlike_the_sky"]
    assert advice.index("any other condition") < advice.index("set selection.fraction")


@pytest.mark.parametrize(
    ("column", "faintest", "phrase"), [("radial_velocity", 15.5, "radial"), ("j_m", 19, "a match")]
)
def test_a_column_that_is_never_blank_shows_a_cut(column, faintest, phrase):
    limit = faintest + np.random.default_rng(1).normal(0, 0.3, len(ROWS))
    rows = ROWS.assign(**{column: np.where(ROWS["phot_g_mean_mag"] < limit, 10.0, np.nan)})
    assert phrase in warnings(rows.dropna(subset=column))["hidden_cut"]
    assert warnings(rows) == {}


def test_a_column_that_only_serves_a_warning_never_stops_a_file(tmp_path):
    ROWS.assign(pm="a.m.", RV="1,5 km/s").to_csv(tmp_path / "one.csv", index=False)
    ROWS[:7].drop(columns="pmra").to_csv(tmp_path / "two.csv", index=False)
    ROWS[:7].assign(RV=[[1.0, 2.0]] * 7).to_parquet(tmp_path / "lists.parquet")
    both = check_catalogue(sorted(tmp_path.iterdir()), None, CONFIG)
    assert len(both.stars) == len(check_catalogue([ROWS], None, CONFIG).stars)


def test_estimated_distances_are_not_taken_as_exact_in_silence():
    rows = ROWS.assign(distance=1 / ROWS["parallax"].clip(0.1))
    assert "parallax_error" in warnings(rows.drop(columns="parallax_error"))["estimated_distances"]
    bare = rows[["ra", "dec", "phot_g_mean_mag", "distance"]]
    assert "estimated_distances" not in warnings(bare)
    named = bare.rename(columns={"distance": "r_med_geo"})
    assert "estimated_distances" in warnings(
        named, catalogue={"columns": {"distance": "r_med_geo"}}
    )


@pytest.mark.parametrize(("unit", "factor"), [("arcsec", 1e-3), ("uas", 1e3)])
def test_parallaxes_in_another_unit_are_refused_until_it_is_stated(unit, factor):
    names = ["parallax", "parallax_error"]
    rows = ROWS.assign(**{name: ROWS[name] * factor for name in names})
    with pytest.raises(vt.InputError, match=f"probably in {unit}"):
        warnings(rows)
    assert warnings(rows, catalogue={"columns": {name: f"{name} [{unit}]" for name in names}}) == {}


def test_a_cross_matchs_duplicates_are_noticed_without_identifiers():
    twins = ROWS[:60].assign(dec=ROWS["dec"] + 3 / 3.6e6)
    rows = pd.concat([ROWS, twins]).drop(columns="source_id")
    assert "twin" in warnings(rows)["near_duplicates"]
    assert warnings(ROWS.drop(columns="source_id").round({"ra": 2, "dec": 2})) == {}


def test_a_known_object_is_masked_or_named():
    box = {"boxes": [{"ra": [202, 207], "dec": [26, 31]}]}
    for footprint, named in [
        (box, False),
        ({"cones": [{"ra": 204, "dec": 28, "radius": 3}]}, True),
    ]:
        found = warnings(ROWS, footprint=footprint, catalogue={"min_stars": 10})
        assert ("M3" in found.get("known_object", "")) == named


@pytest.mark.parametrize(
    ("column", "end"),
    [("ruwe", 1), *((c, e) for c in ("parallax", "bp_rp", "pm") for e in (1, -1))],
)
def test_any_limit_that_loses_a_tenth_of_real_stars_is_found(column, end, archive_files):
    rows = read_rows([archive_files / "dr3_cone.parquet"], GAIA).data.query("g < 20")
    values = end * (np.hypot(rows["pmra"], rows["pmdec"]) if column == "pm" else rows[column])
    assert not hidden_cuts(rows, CatalogueSettings(), POLE)
    for limit in values.quantile(np.linspace(0.9, 0.5, 20)).round(2):
        assert hidden_cuts(rows[values < limit], CatalogueSettings(), POLE), limit
