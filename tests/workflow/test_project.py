import re
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import vertrace as vt
from support.commands import ROOT, SMALL, call, vertrace, write_config

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def locked(name):
    """The pins for Python 3.11."""
    pins = map(Requirement, (ROOT / "envs" / name).read_text().splitlines())
    python = {"python_version": "3.11", "python_full_version": "3.11.0"}
    return {
        pin.name: re.fullmatch(r"==(.+)", str(pin.specifier))[1]
        for pin in pins
        if not pin.marker or pin.marker.evaluate(python)
    }


def test_github_tests_every_python_that_is_claimed():
    claimed = re.findall(r"Python :: (3\.\d+)", str(PROJECT["classifiers"]))
    workflow = yaml.safe_load((ROOT / ".github/workflows/checks.yaml").read_text())
    assert workflow["jobs"]["check"]["strategy"]["matrix"]["python"] == claimed
    assert PROJECT["requires-python"] == f">={claimed[0]}"


def test_the_locks_satisfy_the_project():
    runtime, extras = locked("requirements.lock"), PROJECT["optional-dependencies"]
    for wanted, pins in (
        (PROJECT["dependencies"], runtime),
        (extras["dev"], runtime | locked("requirements-dev.lock")),
        (extras["data"], locked("requirements-data.lock")),
    ):
        for requirement in map(Requirement, wanted):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_conda_environment_satisfies_the_project():
    environment = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())
    assert environment["channels"] == ["conda-forge"]
    *conda, _, from_pip = environment["dependencies"]
    entries = [re.match(r"(.+?)(?:-base)?=+([\d.]*\d)", own) for own in conda + from_pip["pip"]]
    versions = dict(entry.groups() for entry in entries)
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert versions[requirement.name] in requirement.specifier


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mock": {"nstars": 5000}}, "unknown key mock.nstars; did you mean n_stars?"),
        ({"gums": {"fraction": 2}}, "gums.fraction is 2, but must be at most 1"),
        ({"mock": {"inputs": {"thin.h": 0.7}}}, "mock.inputs.thin.h is 0.7, outside its prior"),
        ({"selection": {"source": "gone.csv"}}, "gone.csv: no such file; correct selection.source"),
        ({"catalogues": {"mine": {"files": "gone.fits"}}}, "gone.fits: no such file"),
        ({"model": {"shared": {"alpah_1": -0.2}}}, "no component uses model.shared.alpah_1"),
        ({"footprint": {"caps": "south", "masks": [{"l": 0, "b": -89, "radius": 45}]}}, "whole"),
        (None, "mine.yaml: No such file or directory"),
    ],
)
def test_a_mistake_gets_one_line_before_any_job(changes, message, tmp_path):
    if changes:
        write_config(tmp_path / "mine.yaml", changes)
    done = vertrace("run", "--configfile=mine.yaml", cwd=tmp_path, check=False)
    assert done.returncode == 2
    (line,) = (done.stdout + done.stderr).splitlines()
    assert message in line
    assert not (tmp_path / "results").exists()


def test_a_component_can_be_removed(tmp_path):
    write_config(tmp_path / "config.yaml", {"model": {"components": {"thick": None}}})
    assert "gums_south_sf_flexible" in vertrace("run", "-n", "halo_bias", cwd=tmp_path).stdout


@pytest.mark.slow
def test_the_workflow_serves_as_a_module(tmp_path):
    example = re.search(r"```python\n(module.*?)```", (ROOT / "docs/running.md").read_text(), re.S)
    snakefile = example[1].replace("path/to/vertrace", str(ROOT))
    (tmp_path / "Snakefile").write_text('configfile: "config.yaml"\n' + snakefile)
    write_config(tmp_path / "config.yaml", {"something_else": 1, "vertrace": SMALL})
    snakemake = [sys.executable, "-m", "snakemake", "--cores", 2]
    assert "gums_corner_figure" in call([*snakemake, "-n", "vertrace_all"], tmp_path).stdout
    call([*snakemake, "paper/results/fits/sf/summary.csv"], tmp_path)
    assert len(vt.Stars.load(tmp_path / "paper/results/mock/full.parquet")) == 40_000


def test_an_edit_to_a_users_profile_reruns_all_that_read_it(tmp_path):
    own = tmp_path / "own.py"
    own.write_text("import vertrace as vt\nclass Own(vt.Sech2):\n    pass\n")
    thin = {"profile": {"type": "own.py:Own"}}
    write_config(tmp_path / "config.yaml", {"model": {"components": {"thin": thin}}})
    vertrace("run", "priors_table", "mock_inputs", cwd=tmp_path)
    own.write_text(own.read_text().replace("pass", "parameters = {'h': vt.Uniform(0.2, 2)}"))
    planned = vertrace("run", "-n", "priors_table", "mock_inputs", cwd=tmp_path).stdout
    assert set(re.findall(r"^rule (\w+):", planned, re.M)) == {"priors_table", "mock_inputs"}
