import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import servers
from support.data import shipped_draws
from vertrace import pipeline
from vertrace._util.threads import single_threaded_blas

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # Each search for garbage walks through all that the tests have imported.


@pytest.fixture(autouse=True, scope="session")
def isolated(tmp_path_factory):
    """No test touches the user's cache, and the workers do not fight over cores."""
    os.environ["VERTRACE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("VERTRACE_GAIA_USER", "VERTRACE_GAIA_PASSWORD"):
        os.environ.pop(name, None)
    with single_threaded_blas():
        yield


@pytest.fixture(autouse=True, scope="session")
def real_sky():
    """Hundreds of catalogues are set beside the real sky, in a few surveys: predict each once."""
    predict, known = pipeline.sources_in_real_sky, {}

    def once(*survey):
        arrays, attributes = survey[1].stored()
        key = survey[0], repr(attributes), *(hash(array.tobytes()) for array in arrays.values())
        if key not in known:
            known[key] = predict(*survey)
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "sources_in_real_sky", once)
        yield


@pytest.fixture(scope="session")
def few_draws(tmp_path_factory):
    """The option for the shipped fit with nine draws, where a test looks at no interval."""
    shipped_draws(3).save(file := tmp_path_factory.mktemp("shipped") / "fit.nc")
    return f"--posterior={file}"


@pytest.fixture(scope="session")
def archive_files():
    if "VERTRACE_TEST_DATA" not in os.environ:
        pytest.skip("set VERTRACE_TEST_DATA to a folder with the field stars and archive exports")
    return Path(os.environ["VERTRACE_TEST_DATA"]).resolve()


@pytest.fixture
def server(tmp_path):
    with servers.serving(tmp_path / "cache") as running:
        yield running
