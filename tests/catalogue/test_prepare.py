import numpy as np
import pandas as pd
import pytest
from zero_point import zpt

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, as_archive_rows, scaled
from support.forms import FORMS
from vertrace._util import sky
from vertrace.catalogue import corrections
from vertrace.catalogue.cuts import steps_frame
from vertrace.pipeline import check_catalogue

STARS = vt.simulate(MODEL, scaled(OTHER, 0.02), NORTH, POLE)
ROWS = as_archive_rows(STARS).assign(ruwe=1.0)


def prepared(path, changes):
    return check_catalogue([path], None, changes)


def warnings(result):
    return [caveat.message for caveat in result.caveats]


@pytest.fixture
def run(tmp_path):
    def prepare_rows(rows, **changes):
        rows.to_parquet(tmp_path / "stars.parquet")
        return prepared(tmp_path / "stars.parquet", {"footprint": {"caps": "north"}} | changes)

    return prepare_rows


def test_every_row_is_kept_or_counted(run):
    good = ROWS[ROWS["phot_g_mean_mag"].between(15, 18) & ROWS["dec"].between(28.9, 32.9)][:200]
    good = good.assign(bp_rp=1.0, phot_bp_rp_excess_factor=1.2, PQSO=0.01)
    faults = {
        "no position or G": {"phot_g_mean_mag": np.nan},
        "latitude beyond ±90°": {"dec": 120.0},
        "no parallax": {"parallax": np.nan},
        "parallax_error of zero or less": {"parallax_error": 0.0},
        "outside the footprint": {"dec": -20.0},
        "under a mask": {"ra": 186.746, "dec": 23.904},
        "outside 5 < G < 21.095": {"phot_g_mean_mag": 4.0},
        "RUWE": {"ruwe": 1.4},
        "flux excess": {"phot_bp_rp_excess_factor": 3.1},
        "quasar": {"PQSO": 0.6},
        "M_G > 12": {"parallax": 40.0},
        "spurious parallax": {"parallax": -5.0},
    }
    bad = [
        good[sum(range(i + 1)) :][: i + 1].assign(**fault)
        for i, fault in enumerate(faults.values())
    ]
    result = run(pd.concat([good[100:], *bad, good[100:103]]))
    removed = steps_frame(result.steps).set_index("step")["removed"]
    assert removed[removed > 0].to_dict() == {step: i + 1 for i, step in enumerate(faults)} | {
        "duplicate": 3
    }
    assert len(result.stars) == 100 == steps_frame(result.steps)["remaining"][0] - removed.sum()


def test_a_step_without_its_column_says_so(run):
    notes = steps_frame(run(ROWS.drop(columns="ruwe")).steps).set_index("step")["note"]
    assert notes["RUWE"] == "not applied: the file has no ruwe"
    assert notes["parallax zero point"].startswith("not applied: the file has no nu_eff")


def test_identifiers_spoilt_by_a_spreadsheet_make_no_duplicates(run):
    assert len(run(ROWS.assign(source_id=3.9e18)).stars) == len(run(ROWS).stars)


def test_one_source_in_two_slightly_different_rows_is_a_duplicate(run):
    again = ROWS.assign(ra=ROWS["ra"] + 1e-6, phot_g_mean_mag=ROWS["phot_g_mean_mag"] + 0.003)
    assert len(run(pd.concat([ROWS, again])).stars) == len(run(ROWS).stars)


def test_distances_in_parsecs_are_noticed_and_can_be_declared(run):
    rows = pd.DataFrame({"l": STARS.l, "b": STARS.b, "g": STARS.g, "distance": 2000.0})
    with pytest.raises(vt.InputError, match="probably in pc"):
        run(rows)
    assert set(run(rows, catalogue={"columns": {"distance": "distance [pc]"}}).stars.distance) == {
        2
    }


def test_galactic_positions_and_exact_distances(run):
    rows = pd.DataFrame({"GLON": STARS.l, "GLAT": STARS.b, "Gmag": STARS.g, "distance": 2.0})
    stars = run(rows, catalogue={"mask_known_objects": False}).stars
    np.testing.assert_array_equal(stars.b, STARS.b)
    assert stars.parallax is None


def test_a_constant_zero_point_is_subtracted(run):
    plain, shifted = (
        run(ROWS, catalogue={"zero_point": value, "faint_cut_sigmas": None}).stars.parallax
        for value in (None, -0.017)
    )
    np.testing.assert_allclose(shifted - plain, 0.017)


def test_the_zero_point_can_be_a_column_and_the_kind_of_solution_blank(run):
    def parallax(rows, **keys):
        return run(rows, catalogue={"faint_cut_sigmas": None, **keys}).stars.parallax

    own = parallax(ROWS.assign(bias=-0.02), zero_point="column", columns={"zero_point": "bias"})
    np.testing.assert_allclose(own - parallax(ROWS), 0.02)
    six = ROWS.index % 2 == 0
    rows = ROWS.assign(pseudocolour=np.where(six, 1.4, np.nan), nueff=np.where(six, np.nan, 1.5))
    stated = parallax(rows.assign(Solved=np.where(six, 95, 31)))
    np.testing.assert_array_equal(parallax(rows.assign(Solved=np.nan)), stated)
    assert np.ptp(stated - parallax(ROWS)) > 0.01


def test_the_zero_point_has_a_value_for_every_star():
    g, solved = np.array([15.0, 18, 21.05, 18]), np.array([31, 95, 31, 95])
    nu_eff, pseudocolour = np.array([[1.5, np.nan, 1.5, np.nan], [np.nan, 1.4, np.nan, np.nan]])
    columns = g, nu_eff, pseudocolour, g + 10, solved
    offset, beyond, unknown = corrections.lindegren_zero_point(*columns)
    assert offset[:2] == pytest.approx(zpt.get_zpt(*(column[:2] for column in columns)))
    assert (beyond.tolist(), unknown.tolist()) == ([0, 0, 1, 0], [0, 0, 0, 1])
    assert np.isfinite(offset[2])
    assert offset[3] == -0.017


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:0], "0 of 0 rows remain"),
        (ROWS[:30], "a fit needs 100"),
        (ROWS.assign(dec=-ROWS["dec"]), "outside the footprint"),
        (ROWS.assign(parallax_error=-1.0), "parallax_error of zero or less"),
        (ROWS.drop(columns="parallax_error"), "no column parallax_error"),
    ],
)
def test_a_sample_that_cannot_be_fitted_is_explained(run, rows, message):
    with pytest.raises(vt.InputError, match=f"stars.parquet: .*{message}"):
        run(rows)


G, PARALLAX = ROWS["phot_g_mean_mag"], ROWS["parallax"]
COMPLETE = {"source": "complete", "g_max": 20}
SOME_BAD = ROWS.assign(ruwe=np.where(ROWS.index % 9, 1.0, 2.0))
BRIGHT, TO_17 = ROWS[G < 17], {"selection": {"g_max": 17}}
HALF_LOST = ROWS.assign(parallax=PARALLAX.where((G < 18) | (ROWS.index % 2 == 0)))
LOW = {"cones": [{"l": 0, "b": 45, "radius": 5}]}
LOW_ROWS = as_archive_rows(
    vt.simulate(MODEL, scaled(OTHER, 0.01), vt.Footprint.cones(LOW["cones"]), POLE)
).assign(ruwe=1.0)
HOLE = {"ra": 190.0, "dec": 27.0, "radius": 3}
OUTSIDE_HOLE = NORTH.masked([HOLE]).contains(*sky.to_galactic(ROWS["ra"], ROWS["dec"]))
# The warning; rows and settings that raise it; and rows and settings that do not.
GUARDS = [
    ("holds no stars", ROWS, {"footprint": {"caps": "both"}}, ROWS, {}),
    (
        "holds no stars",
        ROWS[OUTSIDE_HOLE],
        {},
        ROWS[OUTSIDE_HOLE],
        {"footprint": {"caps": "north", "masks": [HOLE]}},
    ),
    ("set selection.g_max", ROWS[G < 19], {}, ROWS[G < 19], {"selection": {"g_max": 19}}),
    ("set selection.g_min", ROWS[G > 14], {}, ROWS[G > 14], {"selection": {"g_min": 14}}),
    ("cut in parallax", ROWS[PARALLAX > 0], {}, ROWS[G < 16], {"selection": {"g_max": 16}}),
    ("cut in parallax", ROWS[5 * ROWS["parallax_error"] < PARALLAX], {}, ROWS, {}),
    ("parallax ends sharply at 1 mas", BRIGHT[BRIGHT["parallax"] > 1], TO_17, BRIGHT, TO_17),
    ("parallax ends sharply at 1.23", ROWS[PARALLAX < 1.234], {}, ROWS, {}),
    ("no usable parallax", HALF_LOST, {"selection": COMPLETE}, HALF_LOST, {}),
    ("row limit", ROWS[:3500], {"selection": {"fraction": 0.01}}, ROWS[:3501], {}),
    ("row limit", ROWS[:2000], {"selection": {"fraction": 0.2}}, ROWS[:2001], {}),
    ("Gaia DR2", ROWS.assign(ref_epoch=2015.5), {}, ROWS.assign(ref_epoch=2016.0), {}),
    (
        "Gaia DR4",
        ROWS.assign(designation="Gaia DR4 1"),
        {},
        ROWS.assign(designation="Gaia DR3 1"),
        {},
    ),
    (
        "no RUWE cut was made",
        ROWS.drop(columns="ruwe"),
        {},
        ROWS.drop(columns="ruwe"),
        {"selection": COMPLETE},
    ),
    ("the cut is 1.2", ROWS, {"catalogue": {"ruwe_max": 1.2}}, SOME_BAD, {}),
    (
        "RUWE cut removed",
        SOME_BAD,
        {"selection": COMPLETE},
        SOME_BAD,
        {"selection": COMPLETE, "catalogue": {"ruwe_max": None}},
    ),
    ("not beyond 20.7", ROWS, {"selection": {"source": "complete"}}, ROWS, {"selection": COMPLETE}),
    (
        "complete only to 20.5",
        HALF_LOST,
        {"selection": {"source": "catalogue", "g_max": 21}},
        HALF_LOST,
        {"selection": {"source": "catalogue"}},
    ),
    ("is the pole's", LOW_ROWS, {"footprint": LOW}, ROWS, {}),
    ("dust", LOW_ROWS, {"footprint": LOW}, ROWS, {}),
]


@pytest.mark.parametrize("guard", GUARDS, ids=[guard[0] for guard in GUARDS])
def test_a_guard_speaks_and_keeps_quiet(run, guard):
    phrase, bad_rows, bad_settings, good_rows, good_settings = guard
    assert any(phrase in warning for warning in warnings(run(bad_rows, **bad_settings)))
    # These rows are a subsample that is not declared, which test_sky_guards.py is about.
    assert {caveat.kind for caveat in run(good_rows, **good_settings).caveats} <= {"unlike_the_sky"}


def test_an_overflowed_votable_is_reported(tmp_path):
    path = tmp_path / "stars.vot"
    FORMS["votable"](ROWS[: 700 + 1], path)
    flag = '<INFO name="QUERY_STATUS" value="OVERFLOW"/></RESOURCE>'
    path.write_text(path.read_text().replace("</RESOURCE>", flag))
    assert "overflowed" in prepared(path, {"footprint": {"caps": "north"}}).caveats[0].message


@pytest.mark.parametrize("form", FORMS)
def test_the_field_stars_are_the_same_sample_from_every_form(form, archive_files, tmp_path):
    """A fit depends on its stars and its settings alone, so their summaries are the same too."""
    original, settings = archive_files / "field_stars.csv", archive_files / "field_stars.yaml"
    FORMS[form](pd.read_csv(original), tmp_path / "stars")
    expected, found = prepared(original, settings), prepared(tmp_path / "stars", settings)
    assert (len(found.stars), found.caveats) == (2386, [])
    np.testing.assert_equal(found.stars.columns(), expected.stars.columns())
