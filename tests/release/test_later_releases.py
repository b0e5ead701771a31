"""What the releases after b5af89b have added, up to 0.4. Add to these tests, and never change one.

calls.txt has their functions' arguments, and keys.txt has every config key.
"""

import inspect
import operator
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from astropy.io import fits

import vertrace as vt
from support.commands import vertrace
from support.data import shipped_draws
from vertrace.cli import main
from vertrace.planning.reference import key_table
from vertrace.studies.plan import MILKY_WAY_FILES

HERE = Path(__file__).parent
COUNTS = {"g_min", "g_max", "scatter", "extrapolated"} | {
    name + end
    for name in ("total", "young", "thin", "outer", "thin_discs", "thick", "halo", "quasars")
    for end in ("", "_p16", "_p84")
}


@pytest.mark.parametrize("call", (HERE / "calls.txt").read_text().splitlines())
def test_each_call_still_takes_its_arguments(call):
    name, *parts = re.fullmatch(r"([\w.]+)\(([^*]*)(.*)\)", call).groups()
    in_order, by_name = (re.findall(r"\w+", part) for part in parts)
    parameters = list(inspect.signature(operator.attrgetter(name)(vt)).parameters)
    assert parameters[: len(in_order)] == in_order and set(by_name) <= set(parameters)


def test_each_key_is_still_there():
    keys = re.findall(r"^\| `(.*?)`", key_table(), re.MULTILINE)
    assert set((HERE / "keys.txt").read_text().split()) <= set(keys)


def test_the_parts_of_a_model_still_take_their_keywords():
    def free(**centres):
        return {name: vt.Normal(value, 0.01) for name, value in centres.items()}

    disc = free(h=0.3, core=0.1, scale_length=3, flare=0, bend=0)
    warp = free(warp=0.1, warp_radius=8, warp_angle=0)
    halo = free(n=3, q=0.6, n_inner=2, n_outer=4, r_break=25, width=0.2, q_slope=0)
    turn = free(stretch=0, shear=0, roll=0, pitch=0)
    motion = free(v_phi=200, sigma_r=50, sigma_phi=40, sigma_z=30)
    observer = {
        "sun": free(height=0.02, u=11, w=7),
        "parallax": free(offset=0, error_scale=1),
        "quasars": free(density=25, slope=0.5),
        "lumpiness": free(scatter=0.05, by_latitude=0, by_magnitude=0),
    }
    shapes = {
        "disc": vt.Deformed(vt.Disc(**disc), **warp),
        "halo": vt.Deformed(vt.Spheroid(**halo), **turn),
    }
    traits = {"colour": vt.ColourSequence("thick"), "motion": vt.Kinematics("thick", **motion)}
    model = vt.Model(
        {name: vt.Component(shape, density=0.01, **traits) for name, shape in shapes.items()},
        **{name: getattr(vt, name.title())(**values) for name, values in observer.items()},
    )
    given = observer | {"disc": disc | warp | motion, "halo": halo | turn}
    assert {f"{part}.{key}" for part, keys in given.items() for key in keys} <= set(model.names)
    assert isinstance(shapes["disc"], vt.Density)


def test_the_targets_still_make_their_outputs(tmp_path):
    (tmp_path / "data").mkdir()
    for name in MILKY_WAY_FILES:
        (tmp_path / "data" / name).touch()
    mine = {"files": "data/cluster_fields.parquet", "preset": "milky_way_full"}
    mine["counts"] = {"faint": {"file": "data/counts_faint.parquet", "nside": 64}}
    config = {"catalogues": {"mine": mine}, "gaia": {"wide_fraction": 0.01, "counts": True}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    targets = ["catalogues", "gaia", "milky_way", "calibration_3d", "rebuild_dust"]
    listing = vertrace("run", *targets, "--summary", cwd=tmp_path).stdout
    made = {line.split("\t")[0] for line in listing.splitlines()}
    assert set((HERE / "later_outputs.txt").read_text().split()) <= made


def test_a_prediction_still_takes_its_flags_and_writes_its_files(tmp_path, monkeypatch):
    def predict(options):
        assert main(f"predict --posterior fit.nc --g-min 12 --g-max 19 {options}".split()) == 0

    monkeypatch.chdir(tmp_path)
    (fit := shipped_draws(2)).save("fit.nc")
    stars = fit.simulate(vt.Footprint.cones([{"ra": 150, "dec": 10, "radius": 0.2}]))
    stars.save("rows.parquet")
    Path("small.yaml").write_text("plots: {dpi: 30}")
    predict("--ra 150 --dec 10 --radius 0.2 --stars rows.parquet --config small.yaml --out one")
    assert {file.name for file in Path("one").iterdir()} >= {
        *(f"counts_{axis}.csv" for axis in ("g", "parallax", "bp_rp")),
        *(f"{name}.parquet" for name in ("simulated", "star_distances")),
        *(
            f"{a}.{b}"
            for a in ("prediction", "colour_magnitude", "motions")
            for b in ("pdf", "png")
        ),
    }
    assert set(pd.read_csv("one/counts_g.csv")) >= COUNTS | {"observed", "excess"}
    assert set(pd.read_parquet("one/star_distances.parquet")) >= {
        *("l", "b", "g", "distance_median", "distance_p16", "distance_p84"),
        *("p_halo", "p_quasars", "log_density"),
    }

    Path("cones.csv").write_text("name,l,b\nfirst,90,60")
    limits = "--bp-rp-min 0 --bp-rp-max 2 --distance-min 1 --distance-max 9"
    predict(f"--fields cones.csv --radius 1 {limits} --abs-g-min 0 --abs-g-max 9")
    assert set(pd.read_csv("fields.csv")) >= COUNTS | {
        "name",
        "in_plane",
        "known_object",
        "abs_g_max",
    }
    predict("--map 2 --config small.yaml")
    assert set(fits.getdata("map.fits").names) >= {"TOTAL", "TOTAL_P16", "SCATTER", "IN_PLANE"}
    assert Path("map.png").exists()
