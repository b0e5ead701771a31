import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import yaml

from vertrace.io.yaml_files import read_yaml
from vertrace.planning import loading

ROOT = Path(__file__).parents[2]
SMALL = read_yaml(Path(__file__).with_name("small.yaml"))

_IMPORTED = multiprocessing.get_context("forkserver")
_IMPORTED.set_forkserver_preload(
    ["pytest", "snakemake.cli", "vertrace.cli.workflow", "vertrace.fitting.sampling"]
)


def vertrace(*arguments, cwd, check=True):
    return python("import vertrace.__main__", *arguments, cwd=cwd, check=check)


def python(code, *arguments, cwd, check=True):
    """As `python -c`, in a new process, forked from one that has made only the slow imports."""
    with tempfile.TemporaryDirectory() as folder:
        argv, files = ["-c", *map(str, arguments)], [Path(folder, name) for name in ("out", "err")]
        process = _IMPORTED.Process(target=_run, args=(code, argv, cwd, dict(os.environ), files))
        process.start()
        process.join()
        done = subprocess.CompletedProcess(argv, process.exitcode, *map(Path.read_text, files))
    return _checked(done, check)


def _run(code, argv, cwd, environment, files):
    for descriptor, file in enumerate(files, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = argv
    exec(code, {"__name__": "__main__"})


def call(command, cwd, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, **options
    )
    return _checked(done, check)


def _checked(done, check):
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
    return done


def in_browser(file, scratch):
    """The page once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("install chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync virtual-time-budget=5000 dump-dom"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    options = [f"--{flag}" for flag in flags.split()] + [f"--user-data-dir={scratch / 'browser'}"]
    return call([browser, *options, file.as_uri()], scratch).stdout


def write_config(path, *layers):
    merged = {}
    for layer in layers:
        merged = loading.merge(merged, layer)
    path.write_text(yaml.safe_dump(merged, sort_keys=False))
    return path
