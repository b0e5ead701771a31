"""Downloads that are retried, and verified before they get their name."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import platformdirs
import requests
import tenacity
from filelock import FileLock
from pyvo.dal import DALAccessError

from vertrace import __version__
from vertrace._util.progress import log, progress
from vertrace.config.sections import DownloadSettings
from vertrace.errors import InputError
from vertrace.io import storage

Result = TypeVar("Result")


class DownloadError(Exception):
    """A transfer failed, perhaps only this once."""


class Client(requests.Session):
    """A session with the `downloads` settings."""

    def __init__(self, settings: DownloadSettings) -> None:
        super().__init__()
        self.settings = settings
        # Dataverse has refused the default User-Agent.
        self.headers["User-Agent"] = f"vertrace/{__version__}"
        chosen = settings.cache or os.environ.get("VERTRACE_CACHE")
        self.cache = Path(chosen or platformdirs.user_cache_dir("vertrace")).expanduser().resolve()

    def request(self, *args: Any, **options: Any) -> requests.Response:
        """With our time-out, in place of a library's own, and an error for a page sent for data."""
        options["timeout"] = self.settings.timeout
        response = super().request(*args, **options)
        if response.headers.get("x-amzn-waf-action") == "challenge":
            raise DownloadError("the server sent a challenge that only a browser can answer")
        if response.ok and response.headers.get("Content-Type", "").startswith("text/html"):
            raise DownloadError("the server sent a web page, as it does during maintenance")
        return response

    def cached(
        self, path: Path, fetch: Callable[[], None], by_hand: str, instead: Path | None = None
    ) -> Path:
        """Call `fetch` until it has made `path`, or `instead`. `by_hand` says what else to try."""

        def done() -> bool:
            return path.exists() or bool(instead and instead.exists())

        if done():
            return path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_name(path.name + ".lock")):  # projects share the cache
                if not done():
                    self.retry(fetch)
        except (DownloadError, DALAccessError, requests.RequestException) as error:
            raise InputError(f"{path.name}: download failed ({_brief(error)}). {by_hand}") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; set downloads.cache elsewhere") from None
        return path

    def download(self, url: str, path: Path, verify: Callable[[Path], None]) -> None:
        """To `path`, which appears only once `verify` has passed the file."""
        with self.get(url, stream=True) as response, storage.atomic_path(path) as temporary:
            size = int(response.headers.get("Content-Length", 0)) or None
            try:
                response.raise_for_status()
                with (
                    temporary.open("wb") as file,
                    progress(path.name, size, "B", unit_scale=True) as bar,
                ):
                    for block in response.iter_content(1 << 20):
                        bar.update(file.write(block))
            except requests.RequestException as error:  # An OSError, but not the disk's.
                raise DownloadError(_brief(error)) from None
            verify(temporary)

    def retry(self, action: Callable[[], Result]) -> Result:
        """Until it succeeds, or has had its attempts."""

        def announce(state: tenacity.RetryCallState) -> None:
            assert state.outcome is not None
            log.warning("Trying again after: %s", _brief(state.outcome.exception()))

        passing = (DownloadError, DALAccessError, requests.RequestException)
        return tenacity.Retrying(
            stop=tenacity.stop_after_attempt(self.settings.attempts),
            wait=tenacity.wait_exponential(self.settings.retry_wait, max=120),
            retry=tenacity.retry_if_exception_type(passing),
            before_sleep=announce,
            reraise=True,
        )(action)


def _brief(error: BaseException | None) -> str:
    text = " ".join(str(error).split())
    return "the server cannot be reached" if "Max retries exceeded" in text else text[:200]
