import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from vertrace.io.yaml_files import read_yaml
from vertrace.planning import loading

ROOT = Path(__file__).parents[2]
SMALL = read_yaml(Path(__file__).with_name("small.yaml"))


def vertrace(*arguments, cwd, check=True):
    return call([sys.executable, "-m", "vertrace", *arguments], cwd=cwd, check=check)


def call(command, cwd, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, **options
    )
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
