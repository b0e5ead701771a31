"""The authors' maps on the Harvard Dataverse."""

import hashlib
from functools import partial
from pathlib import Path

from vertrace.config.sections import DownloadSettings
from vertrace.errors import InputError
from vertrace.io.downloads.http import Client, DownloadError

PUBLISHED = {
    "selection": {
        "source": ("10.7910/DVN/PDFOVC", "cog_ii_dr2.h5"),
        "transits": ("10.7910/DVN/I3TGTS", "n_field_dr3.h5"),
        "subset": ("10.7910/DVN/TCGI69", "ruwe1p4_magonly_cogv.h5"),
    },
    "asf": {"asf": ("10.7910/DVN/HLZGDH", "cog_edr3_asf_nominal.h5")},
}


def fetch_published(product: str, settings: DownloadSettings) -> dict[str, Path]:
    """The files' places in the cache. One that is already there is used without the network."""
    with Client(settings) as client:
        folder = client.cache / "dataverse"
        missing = [
            f"{name} from https://doi.org/{doi}"
            for doi, name in PUBLISHED[product].values()
            if not (folder / name).exists()
        ]
        by_hand = f"Run again, or download {' and '.join(missing)} into {folder}"
        return {
            role: client.cached(folder / name, partial(_fetch, client, doi, folder / name), by_hand)
            for role, (doi, name) in PUBLISHED[product].items()
        }


def _fetch(client: Client, doi: str, path: Path) -> None:
    api = client.settings.dataverse_url.rstrip("/") + "/api"
    listing = client.get(f"{api}/datasets/:persistentId", params={"persistentId": f"doi:{doi}"})
    listing.raise_for_status()
    try:
        entries = [entry["dataFile"] for entry in listing.json()["data"]["latestVersion"]["files"]]
        files = {entry["filename"]: (entry["id"], entry["md5"]) for entry in entries}
    except (KeyError, TypeError):
        raise DownloadError("the server's list of files has an unknown form") from None
    if path.name not in files:
        raise InputError(f"{path.name}: doi:{doi} has no such file; put a copy in {path.parent}")
    number, expected = files[path.name]

    def verify(temporary: Path) -> None:
        with temporary.open("rb") as file:
            found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        if found.hexdigest() != expected:
            raise DownloadError(f"its MD5 checksum is {found.hexdigest()}, not {expected}")

    client.download(f"{api}/access/datafile/{number}", path, verify)
