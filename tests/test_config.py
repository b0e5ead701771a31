import pytest

import vertrace as vt
from vertrace import config


def test_overrides_go_key_by_key():
    loaded = config.load({"inference": {"paper": {"steps": "1e4"}}, "catalogue": {"label": "007"}})
    assert loaded["inference"]["paper"] == config.defaults()["inference"]["paper"] | {
        "steps": 10_000
    }
    assert loaded["catalogue"]["label"] == "007"


def test_cones_alone_turn_the_caps_off():
    cones = {"cones": [{"l": 0, "b": 70, "radius": 1}]}
    assert config.load({"footprint": cones})["footprint"]["caps"] is None
    assert config.load({"footprint": cones | {"caps": "north"}})["footprint"]["caps"] == "north"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("footprint: {bmin: 70}", "unknown key footprint.bmin; did you mean b_min"),
        ("footprint: {b_min: 95}", "footprint.b_min is 95, but must be below 90"),
        ("footprint: north", "footprint is 'north', but must be of type object"),
        ("footprint: {caps: up}", "must be one of north, south, both, null"),
        ("catalogue: {zero_point: yes}", "must be lindegren, null, or a number"),
        ("selection: {g_max: .nan}", "selection.g_max is 'nan'"),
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
        config.load(tmp_path / "mine.yaml")
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_key_deleted_from_the_defaults_is_named():
    edited = config.defaults()
    del edited["inference"]["fast"]["walkers"]
    with pytest.raises(vt.InputError, match=r"config\.yaml: inference\.fast\.walkers is missing"):
        config.override({}, edited, "config.yaml")
