import logging
import signal
from functools import cache

import numpy as np
import pytest

import vertrace as vt
from support.commands import python
from support.data import BOTH, INPUT, MODEL, POLE, mock, subsample
from vertrace.fitting import schemes
from vertrace.fitting.checkpoint import Checkpoint, remove_checkpoints
from vertrace.likelihood.vertical import likelihood as vertical
from vertrace.likelihood.vertical.likelihood import Vertical

SETTINGS = {
    "paper": {"sampler": "paper", "starts": 1, "steps": 330, "burn_in": 90, "evidence_draws": 0},
    "fast": {"starts": 1, "walkers": 24, "max_steps": 170, "evidence_draws": 0},
}
# Runs a fit, and dies in one of three ways.
VICTIM = """
import os, pathlib, resource, signal, sys
import emcee
import vertrace as vt
from support.data import *

how, folder, settings = sys.argv[1], sys.argv[2], eval(sys.argv[3])

def die_in(owner, name, call_number, last_act=lambda *arguments: None):
    original, calls = getattr(owner, name), []
    def wrapper(*arguments):
        calls.append(1)
        if len(calls) == call_number:
            last_act(original, *arguments)
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*arguments)
    setattr(owner, name, wrapper)

if how == "chain":
    die_in(emcee.backends.Backend, "save_step", 150)
elif how == "write":
    die_in(pathlib.Path, "write_bytes", 53, lambda write, path, data: write(path, data[:9000]))
else:
    resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))
try:
    like = vt.Likelihood(MODEL, mock(0.08)[1], BOTH, POLE, threads=2)
    vt.fit(like, 1, checkpoints=folder, checkpoint_seconds=0, **settings)
except vt.InputError as error:
    sys.exit(str(error))
"""


@pytest.fixture(scope="module")
def like():
    return vt.Likelihood(MODEL, mock(0.08)[1], BOTH, POLE, threads=1)


@cache
def unbroken_fit(like, sampler):
    return vt.fit(like, 1, **SETTINGS[sampler])


@pytest.mark.xdist_group("stopped")
@pytest.mark.parametrize(
    ("sampler", "how"),
    [("paper", "chain"), ("fast", "chain"), ("fast", "write"), ("paper", "disk")],
)
def test_a_stopped_fit_ends_with_the_identical_chain(like, sampler, how, tmp_path, caplog):
    stopped = python(VICTIM, how, tmp_path, SETTINGS[sampler], cwd=tmp_path, check=False)
    if how == "disk":
        assert "cannot write it (File too large); free some space" in stopped.stderr
        assert not list(tmp_path.glob(".*"))
    else:
        assert stopped.returncode == -signal.SIGKILL, stopped.stderr
        assert len(list(tmp_path.glob(".*.part"))) == (how == "write")

    with caplog.at_level(logging.INFO, "vertrace"):
        resumed = vt.fit(like, 1, checkpoints=tmp_path, **SETTINGS[sampler])
    assert "Resuming from step" in caplog.text
    assert "from step 0 " not in caplog.text
    assert how != "chain" or "from step 149 " in caplog.text  # in the middle of a stretch
    unbroken = unbroken_fit(like, sampler)
    np.testing.assert_array_equal(resumed.chain, unbroken.chain)
    np.testing.assert_array_equal(resumed.log_posterior, unbroken.log_posterior)


def test_no_other_fits_checkpoint_is_used(tmp_path, caplog):
    stars, settings = mock(0.004)[0], SETTINGS["fast"] | {"max_steps": 40}
    caplog.set_level(logging.INFO, "vertrace")

    def resumes(stars=stars, selection=POLE, footprint=BOTH, seed=1, **changes):
        caplog.clear()
        like = vt.Likelihood(MODEL, stars, footprint, selection)
        vt.fit(like, seed, checkpoints=tmp_path, **settings | changes)
        return "Resuming" in caplog.text

    assert not resumes()
    (own,) = tmp_path.iterdir()
    assert resumes()
    assert not resumes(stars=stars[1:])
    assert not resumes(selection=POLE.limited(5.5))
    assert not resumes(footprint=vt.Footprint.caps("both", 79))
    assert not resumes(seed=2)
    assert not resumes(walkers=26)
    own.write_bytes(next(path for path in tmp_path.iterdir() if path != own).read_bytes())
    assert not resumes()
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:3000])
    assert not resumes()


def test_a_checkpoint_of_another_likelihood_is_said_to_be_so_and_left(
    tmp_path, caplog, monkeypatch
):
    like, settings = (
        vt.Likelihood(MODEL, mock(0.004)[0], BOTH, POLE),
        SETTINGS["fast"] | {"max_steps": 40},
    )
    vt.fit(like, checkpoints=tmp_path, **settings)
    (old,) = tmp_path.iterdir()
    content, evaluate = old.read_bytes(), Vertical.evaluate
    monkeypatch.setattr(Vertical, "evaluate", lambda self, rows: evaluate(self, rows) + rows[:, 1])
    with caplog.at_level(logging.INFO, "vertrace"):
        again = vt.fit(like, checkpoints=tmp_path, **settings)
    assert "Resuming" not in caplog.text
    assert f"{old}: the likelihood or the sampler has changed since. It cannot be" in caplog.text
    remove_checkpoints(tmp_path, again.provenance["checkpoint"])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_a_fit_leaves_its_likelihood_as_it_was(monkeypatch):
    monkeypatch.setattr(vertical, "TOLERANCE", 0)  # so that the subset is chosen anew
    like = vt.Likelihood(MODEL, mock(0.08)[1], BOTH, POLE)
    before = like(INPUT)
    vt.fit(like, **SETTINGS["fast"] | {"max_steps": 40})
    assert like(INPUT) == before != like.method.focused(INPUT).evaluate(INPUT[None])[0]


@pytest.mark.parametrize("stop", [5, 30], ids=["in the warm-up", "after it"])
def test_nuts_restarts_identically_on_any_number_of_cores(stop, tmp_path, monkeypatch):
    model = vt.Model({"disc": vt.Component(vt.Disc(), vt.FourPiece(f_G=0.005, alpha_1=-0.11))})
    survey = vt.Footprint.caps("north"), subsample(0.01, g_min=16, g_max=18)
    monkeypatch.setattr(schemes, "MANY_PARAMETERS", 1)
    stars = vt.simulate(model, [0.05, 0.3, 3, -0.25], *survey)

    def fit(threads, folder=None):
        like = vt.Likelihood(model, stars, *survey, threads=threads)
        settings = {"starts": 1, "walkers": 32, "max_steps": 40, "evidence_draws": 0}
        return vt.fit(like, checkpoints=folder, checkpoint_seconds=0, **settings)

    def save_and_stop(self, state, save=Checkpoint.save):
        save(self, state)
        if len(state.chain) > stop:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        fit(1, tmp_path)
    np.testing.assert_array_equal(fit(2, tmp_path).chain, fit(1).chain)
