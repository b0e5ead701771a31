"""Files inside the large wheels of the optional `data` extra."""

from importlib import metadata
from pathlib import Path

from vertrace.errors import InputError


def data_file(distribution: str, name: str) -> Path:
    """Found without importing the package, so that its own requirements are not needed."""
    try:
        return Path(str(metadata.distribution(distribution).locate_file(name)))
    except metadata.PackageNotFoundError:
        raise InputError(
            f"{name}: {distribution} is not installed; run `.venv/bin/pip install --no-deps "
            "-r envs/requirements-data.lock`, or install vertrace's `data` extra"
        ) from None
