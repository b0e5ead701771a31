import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import servers
from vertrace._util.threads import single_threaded_blas

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def isolated(tmp_path_factory):
    """No test touches the user's cache, and the workers do not fight over cores."""
    os.environ["VERTRACE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("VERTRACE_GAIA_USER", "VERTRACE_GAIA_PASSWORD"):
        os.environ.pop(name, None)
    with single_threaded_blas():
        yield


@pytest.fixture(scope="session")
def archive_files():
    if "VERTRACE_TEST_DATA" not in os.environ:
        pytest.skip("set VERTRACE_TEST_DATA to a folder with the field stars and archive exports")
    return Path(os.environ["VERTRACE_TEST_DATA"]).resolve()


@pytest.fixture
def server(tmp_path):
    with servers.serving(tmp_path / "cache") as running:
        yield running
