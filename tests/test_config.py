import os
import shutil
import sys

import pytest

import vertrace as vt
from support.commands import ROOT, call
from support.data import mock
from vertrace.fitting.schemes import scheme_of
from vertrace.model.model import Model
from vertrace.planning import loading
from vertrace.planning.reference import key_table
from vertrace.studies.plan import flexible_model


def test_overrides_go_key_by_key():
    loaded = loading.load({"inference": {"paper": {"steps": "1e4"}}, "catalogue": {"label": "007"}})
    assert loaded.inference.paper == loading.defaults().inference.paper.replace(steps=10_000)
    assert loaded.catalogue.label == "007"


def test_cones_alone_turn_the_caps_off():
    cones = {"cones": [{"l": 0, "b": 70, "radius": 1}]}
    assert loading.load({"footprint": cones}).footprint.caps is None
    assert loading.load({"footprint": cones | {"caps": "north"}}).footprint.caps == "north"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("footprint: {bmin: 70}", "unknown key footprint.bmin; did you mean b_min"),
        ("footprint: {b_min: 95}", "footprint.b_min is 95, but must be below 90"),
        ("footprint: north", "footprint is 'north', but must be a mapping of keys"),
        ("footprint: {caps: up}", "must be one of north, south or both"),
        ("catalogue: {zero_point: yes}", "must be lindegren, column, null, or a number"),
        ("selection: {g_max: .nan}", "selection.g_max is nan, but must be a finite"),
        ("inference: {paper: {steps: 2000}}", "too few draws after a burn_in of 2500"),
        ("compare: {no-halo: {}}", "compare has the name 'no-halo'; use a letter"),
        ("compare: {a: {model: {}}}", "unknown key compare.a.model; use one of components"),
        ("seed: [1", "line 1: not valid YAML"),
        ("seed: 1\nseed: 2", "line 2: not valid YAML (seed is given twice)"),
        ("- 1", "holds `key: value` lines"),
    ],
)
def test_a_mistake_gets_one_line(text, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(vt.InputError, match=r"mine\.yaml") as raised:
        loading.load(tmp_path / "mine.yaml")
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_the_released_config_file_states_the_same_defaults():
    released, ours = loading.load(ROOT / "tests/release/config.yaml"), loading.defaults()
    for build in (lambda settings: settings.model, flexible_model):
        first, second = (Model.from_config(build(settings)) for settings in (released, ours))
        assert (first.priors, first.fixed) == (second.priors, second.fixed)
    # Its min_ess is what the default still stands for with emcee.
    scheme = scheme_of(ours.inference.replace(sampler="fast"), vt.Model.paper())
    assert released.inference.fast == scheme.settings
    inference = released.inference.replace(fast=ours.inference.fast)
    assert released.replace(model=ours.model, halo_bias=ours.halo_bias, inference=inference) == ours


def test_settings_cannot_be_changed():
    with pytest.raises(ValueError, match="frozen"):
        loading.defaults().selection.g_max = 20


def test_only_the_workflow_reads_the_checkouts_config(tmp_path):
    for name in ("Snakefile", "workflow", "envs"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    (tmp_path / "config.yaml").write_text("catalogue: {min_stars: 1000000}\nmock: {nstars: 5}")
    mock(0.004)[1].save(tmp_path / "stars.parquet")
    python = [sys.executable, "-m", "vertrace"]
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "workflow/lib")}, "check": False}
    assert "rows kept" in call([*python, "check", "stars.parquet"], tmp_path, **options).stdout
    assert "mock.nstars" in call([*python, "run", "-n"], tmp_path / "envs", **options).stderr


def test_the_table_of_keys_is_up_to_date():
    assert (ROOT / "docs/keys.md").read_text() == key_table()
    assert "|  |" not in key_table()
