import numpy as np
import pytest
from astropy.table import Table

import vertrace as vt
from support.data import as_archive_rows
from support.motions import mock
from vertrace.pipeline import check_catalogue

NAMES = ["pmra", "pmdec", "pmra_error", "pmdec_error", "pmra_pmdec_corr"]
STARS = mock()[~np.isnan(mock().pmra)][:1501]
ROWS = as_archive_rows(STARS).assign(**{name: STARS.columns().get(name, 0.2) for name in NAMES})
STILL = {
    "preset": "milky_way",
    "footprint": {"caps": "both", "b_min": 30},
    "selection": {"source": "complete", "g_min": 8, "g_max": 20.5},
    "catalogue": {"mask_known_objects": False},
}
MOVING = STILL | {
    "model": {"components": {name: {"motion": {}} for name in ("young", "thin", "thick", "halo")}}
}


def read(rows, config=MOVING):
    return check_catalogue([rows], None, config)


@pytest.mark.parametrize("form", ["vot", "fits", "ecsv"])
def test_viziers_names_and_any_unit(form, tmp_path):
    vizier = dict(zip(NAMES, ["pmRA", "pmDE", "e_pmRA", "e_pmDE", "pmRApmDEcor"], strict=True))
    table = Table.from_pandas(ROWS.rename(columns=vizier))
    for name in list(vizier.values())[:4]:
        table[name], table[name].unit = table[name] / 1000, "arcsec/yr"
    table.write(file := tmp_path / f"stars.{form}", format={"vot": "votable"}.get(form))
    for config in (MOVING, STILL):
        stars = read(file, config).stars
        np.testing.assert_allclose([getattr(stars, name) for name in NAMES], ROWS[NAMES].T)


def test_a_star_with_part_of_a_motion_is_kept_without_one():
    rows, faults = (
        ROWS.copy(),
        {"pmra": np.nan, "pmdec_error": 0, "pmra_error": -999, "pmra_pmdec_corr": 1},
    )
    for row, (name, value) in enumerate(faults.items()):
        rows.loc[row, name] = value
    rows.loc[4, "pmra_pmdec_corr"] = np.nan
    found = read(rows)
    assert len(found.stars) == len(rows) and np.isnan(found.stars.pmdec).tolist()[:5] == [
        1,
        1,
        1,
        1,
        0,
    ]
    assert [step.note[:17] for step in found.steps if step.step == "motion"] == [
        "4 stars have none"
    ]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (lambda rows: rows.drop(columns=NAMES), "it has no pmra, and this model fits motion; add"),
        (lambda rows: rows.drop(columns="pmdec_error"), "catalogue.columns.pmdec_error"),
        (lambda rows: rows.assign(pmra_error=0.0), "no star that remains has a sound motion"),
        (lambda rows: rows.assign(pmra="fast"), "'fast', which is not a number"),
        (lambda rows: rows.rename(columns={"pmra": "pmra [km/s]"}), "cannot be turned into mas/yr"),
        (lambda rows: rows.assign(**rows[NAMES[:2]] / 1000), "median speed of 0.0"),
        (lambda rows: rows.assign(**rows[NAMES[2:4]] * 1000), "times those of the parallaxes"),
    ],
)
def test_a_fault_in_the_motions_stops_only_a_model_that_needs_them(change, error, tmp_path):
    change(ROWS).to_csv(file := tmp_path / "stars.csv", index=False)
    with pytest.raises(vt.InputError, match=f"stars.csv.*{error}"):
        read(file)
    assert len(read(file, STILL).stars) == len(ROWS)


def test_a_cut_on_motion_is_still_warned_of():
    slow = ROWS[np.hypot(ROWS["pmra"], ROWS["pmdec"]) < 20]
    assert "hidden_cut" not in [caveat.kind for caveat in read(ROWS).caveats]
    assert any("proper motion, pm, ends sharply" in caveat.message for caveat in read(slow).caveats)


def test_a_typeset_minus_is_read_in_the_correlation_too(tmp_path):
    text = ROWS.assign(pmra_pmdec_corr=-0.25).to_csv(index=False).replace(",-", ",−")
    (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
    assert set(read(tmp_path / "rows.csv").stars.pmra_pmdec_corr) == {-0.25}
