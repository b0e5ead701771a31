"""The worked extension of docs/development.md, carried out on a copy of the library."""

import os
import re
import shutil
import sys

import pytest

from support.commands import ROOT, call
from vertrace._util.paths import PACKAGE

USE = """
import numpy as np, pandas as pd
import vertrace as vt
from vertrace.model.metallicity import Metallicity
from vertrace.model.to_config import model_to_config

fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
shapes = {"disc": vt.Disc(h=0.4, scale_length=3), "halo": vt.Spheroid(n=3, q=0.7)}
model = vt.Model({n: vt.Component(s, fixed, metallicity=Metallicity()) for n, s in shapes.items()})
theta = np.array([0.02, -0.2, 0.2, 2e-4, -1.5, 0.4])
survey = vt.Footprint.caps("north"), vt.Selection.from_bins([12, 19], [0.005])
stars = vt.simulate(model, theta, *survey)
stars.mh[::10] = np.nan

for compress in (True, False):
    like = vt.Likelihood(model, stars[:300], *survey, compress=compress)
    steps = 1e-5 * np.diag(theta)
    change = (like(theta + steps) - like(theta - steps)) / 2
    np.testing.assert_allclose(steps @ like.gradient(theta), change, rtol=1e-3, atol=1e-8)

config = {
    "model": model_to_config(model).plain(),
    "footprint": {"caps": "north"},
    "selection": {"source": "complete", "g_min": 12, "g_max": 19, "fraction": 0.005},
    "catalogue": {"faint_cut_sigmas": None, "mask_known_objects": False},
    "inference": {"sampler": "laplace", "laplace": {"starts": 1, "draws": 200}},
}
config["model"]["components"] |= {"thin": None, "thick": None}
vt.fit_catalogue(pd.DataFrame(stars.columns()), "fit", config)
fit = vt.Posterior.load("fit/posterior.nc")
order = [fit.names.index(name) for name in model.names]
errors = fit.samples.std(axis=0)[order]
assert np.all(np.abs(fit.mode[order] - theta) < 3.5 * errors), (fit.mode, errors)
assert errors[1] < 0.02  # Its prior has 1.

same = {"l": 0, "b": 85, "g": 17, "parallax": 0.4, "parallax_error": 0.1}
twins = vt.Stars(**{name: [value] * 2 for name, value in same.items()}, mh=[0, -1.8])
rich, poor = fit.stars(twins)["p_halo"]
assert rich < 0.05 and poor > 0.95

table = fit.predict(survey[0], mh=[-np.inf, -1.5, -0.5, 0, np.inf], stars=fit.simulate(survey[0]))
assert len(table) == 4 and table["excess"].abs().max() < 3.5, table
assert table["halo"][0] > 100 * table["disc"][0]
"""


@pytest.mark.slow
def test_an_observable_takes_five_files(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "vertrace")
    page = (ROOT / "docs/development.md").read_text()
    changed = dict(re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL))
    (diff,) = re.findall(r"```diff\n(.*?)```", page, re.DOTALL)
    for name, lines in re.findall(r"# (\S+)\n([^#]*)", diff):
        text, before = (copy / name).read_text(), None
        for sign, line in ((line[0], line[1:]) for line in lines.splitlines(keepends=True)):
            if sign != "+":
                assert text.count(line) == 1, line
                before = line, line * (sign == " ")
            elif before:
                text = text.replace(before[0], before[1] + line)
            else:
                text = text.replace("from vertrace", f"{line}from vertrace", 1)
        changed[name] = text
    assert len(changed) == 5
    for name, text in changed.items():
        (copy / name).write_text(text)
    call([sys.executable, "-c", USE], tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
