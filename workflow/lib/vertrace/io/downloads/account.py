"""Signing in to the Gaia archive, as astroquery does: one form, answered by a session cookie.

The password goes into that form and nowhere else. No message quotes a credentials file.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from vertrace.config.sections import DownloadSettings
from vertrace.errors import InputError
from vertrace.io.downloads.http import Client, DownloadError

_USER, _PASSWORD = "VERTRACE_GAIA_USER", "VERTRACE_GAIA_PASSWORD"
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Account:
    """A user's name and password, and where they were found."""

    origin: str
    user: str = field(repr=False)
    password: str = field(repr=False)

    def sign_in(self, client: Client) -> None:
        """The client then sends the cookie with each request."""
        url = client.settings.tap_url.rstrip("/").rpartition("/")[0] + "/login"
        if urlsplit(url).scheme != "https" and urlsplit(url).hostname not in _THIS_MACHINE:
            raise InputError("downloads.tap_url would send your password unencrypted; use https")
        form = {"username": self.user, "password": self.password}
        # A redirect could take the password to another host.
        status = client.post(url, data=form, allow_redirects=False).status_code
        if status in (400, 401, 403):
            raise InputError(
                f"{self.origin}: the Gaia archive refused this name and password; correct them, "
                "or remove them to fetch without an account"
            )
        if status != 200:
            raise DownloadError(f"signing in failed with status {status}")


def find_account(settings: DownloadSettings) -> Account | None:
    """From `downloads.credentials_file`, or else from the environment."""
    if path := settings.credentials_file:
        try:
            lines = Path(path).expanduser().read_text(encoding="utf-8-sig").strip().splitlines()
        except OSError as error:
            # Not by its name, in case a password was put in its place.
            raise InputError(
                f"downloads.credentials_file cannot be read ({error.strerror}); correct its name"
            ) from None
        except UnicodeError:
            lines = []
        if len(lines) != 2:
            raise InputError(
                f"{path}: it must have two lines, your name at the archive and your password; "
                "write it so, in UTF-8"
            )
        return Account(path, *map(str.strip, lines))
    user, password = os.environ.get(_USER), os.environ.get(_PASSWORD)
    if bool(user) != bool(password):
        raise InputError(f"only one of {_USER} and {_PASSWORD} is set; set both, or neither")
    return Account(f"{_USER} and {_PASSWORD}", user, password) if user and password else None
