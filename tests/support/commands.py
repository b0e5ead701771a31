import subprocess
import sys
from pathlib import Path

import yaml

from vertrace.config import loading
from vertrace.io.yaml_files import read_yaml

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


def write_config(path, *layers):
    merged = {}
    for layer in layers:
        merged = loading.merge(merged, layer)
    path.write_text(yaml.safe_dump(merged, sort_keys=False))
    return path
