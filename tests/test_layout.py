"""The library's shape: which way imports point, and what its public names say of themselves."""

import ast
import doctest
import graphlib
import inspect
import sys

import astropy.units as u
import numpy as np
import pytest

import vertrace as vt
from support.commands import call
from support.data import BOTH, MODEL, POLE, mock
from vertrace._util.paths import PACKAGE

#: Each may import itself and those before it. The longest name that fits a module decides.
LAYERS = [
    "errors",
    "_util",
    "config",
    "inference",
    "io",
    "stars",
    "survey",
    "model",
    "forward",
    "mock",
    "catalogue",
    "planning",
    "likelihood",
    "fitting",
    "results",
    "pipeline",
    "paper",
    "studies",
    "cli",
    "__main__",
]
# These two only keep released names importable.
FORWARDING = {"inference.fit", "inference.posterior"}


def layer(module):
    return LAYERS.index(max((n for n in LAYERS if f"{module}.".startswith(f"{n}.")), key=len))


def imports_of(source):
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            imported += [f"{node.module}.{name.name}" for name in node.names]
        elif isinstance(node, ast.Import):
            imported += [name.name for name in node.names]
    return imported


def wrong_imports(module, source):
    imported = imports_of(source)
    ours = {name[9:] for name in imported if name.startswith("vertrace.")} - {"__version__"}
    wrong = {name for name in ours if layer(name) > layer(module)}
    if module.startswith("cli") and module != "cli.workflow":  # which plans the paper's jobs
        wrong |= {name for name in ours if name.startswith(("paper", "studies"))}
    return wrong | {name for name in imported if name.startswith("snakemake")}


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if module not in {"__init__", *FORWARDING}:
            assert wrong_imports(module, path.read_text()) == set(), module
    assert wrong_imports("model.model", "from vertrace.likelihood import kernels")
    assert wrong_imports("cli.commands", "import vertrace.paper.tables")


def test_reading_a_catalogue_does_not_wait_for_samplers_or_figures():
    code = "import sys, vertrace.pipeline, vertrace.cli.workflow; print(*sys.modules)"
    imported = set(call([sys.executable, "-c", code], cwd=None).stdout.split())
    assert "pandas" in imported
    assert not imported & {"arviz_stats", "astropy", "emcee", "matplotlib", "mici", "numba"}


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {
            own for name in imports_of(path.read_text()) for own in (name, name.rpartition(".")[0])
        }
        & files.keys()
        for module, path in files.items()
    }
    graphlib.TopologicalSorter(graph).prepare()
    graph["vertrace.model.priors"].add("vertrace.model.model")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("name", vt.__all__)
def test_a_public_name_has_an_example_that_runs(name):
    thing = getattr(vt, name)
    assert "\nExamples\n--------\n" in inspect.getdoc(thing)
    for example in doctest.DocTestFinder().find(thing, globs={"vt": vt, "u": u, "np": np}):
        assert doctest.DocTestRunner().run(example).failed == 0


def test_reprs_are_one_short_line():
    like = vt.Likelihood(MODEL, mock(0.004)[1], BOTH, POLE)
    posterior = vt.fit(like, starts=1, max_steps=40, evidence_draws=0)
    halo = MODEL.components["halo"]
    for thing in (like, posterior, like.stars, MODEL, BOTH, POLE, halo, halo.luminosity):
        assert len(repr(thing)) < 100
        assert "\n" not in repr(thing)
