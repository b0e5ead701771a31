"""The compiled code, and the cache that holds it."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support.commands import call
from vertrace._util.paths import PACKAGE
from vertrace.forward import kernels, resolution

KERNEL = """
from vertrace._util.compiling import compiled

@compiled
def twice(x):
    return 2 * x
"""
#: Root can write anywhere, so the folders are made impossible, and the disk full, by other means.
CALL = """
import resource, signal, sys
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
import kernel
print(kernel.twice(21))
"""


@pytest.mark.parametrize("fault", ["no folder", "damaged index", "full disk"])
def test_a_cache_that_fails_stops_nothing(fault, tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(*arguments):
        done = call([sys.executable, "-B", "-c", CALL, *arguments], tmp_path, env=env)
        assert (done.stdout, done.stderr) == ("42\n", "")

    if fault == "no folder":
        (tmp_path / "__pycache__").write_text("")
        env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "kernel.py"))
        run()
    elif fault == "full disk":
        run("full")
    else:
        run()
        (index,) = tmp_path.glob("__pycache__/*.nbi")
        index.write_bytes(damaged := index.read_bytes()[:40])
        run()
        assert index.read_bytes() != damaged


def test_no_edit_elsewhere_can_leave_the_cache_stale():
    users = {path for path in PACKAGE.rglob("*.py") if "_util.compiling" in path.read_text()}
    assert users == {Path(kernels.__file__)}
    ours = [
        line for line in users.pop().read_text().splitlines() if line.startswith("from vertrace")
    ]
    assert [line.split()[1] for line in ours] == [
        "vertrace._util.arrays",
        "vertrace._util.compiling",
    ]
    assert kernels.LANES == resolution.SHELLS_AT_ONCE


def test_the_normal_distribution_is_scipys():
    t = np.linspace(-7, 7, 1401)
    below, slope = np.transpose([kernels._normal.py_func(value, float) for value in t])
    assert np.abs(below - stats.norm.cdf(t)).max() < 2e-7
    assert np.abs(slope - stats.norm.pdf(t)).max() < 5e-6
