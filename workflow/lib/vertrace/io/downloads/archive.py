"""Rows from the Gaia archive, in pieces: a Galactic cap, or a random part of the high latitudes."""

import contextlib
import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pyvo
import urllib3
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.progress import progress
from vertrace.config.sections import DownloadSettings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.downloads.http import Client, DownloadError

Result = TypeVar("Result")
Strip = tuple[float, float]

GUMS_TABLE = "gaiaedr3.gaia_universe_model"
_GAIA_COLUMNS = (
    "source_id",
    "ra",
    "dec",
    "phot_g_mean_mag",
    "parallax",
    "parallax_error",
    "ruwe",
    "bp_rp",
    "phot_bp_rp_excess_factor",
    "nu_eff_used_in_astrometry",
    "pseudocolour",
    "astrometric_params_solved",
)
COLUMNS = {
    GUMS_TABLE: ("source_extended_id", "ra", "dec", "barycentric_distance", "mag_g"),
    "gaiaedr3.gaia_source": _GAIA_COLUMNS,
    "gaiadr3.gaia_source": (*_GAIA_COLUMNS, "classprob_dsc_combmod_quasar"),
}
#: In both releases. Their `random_index` numbers them from 0, in a random order.
SOURCES = 1_811_709_771
_NOT_FLOAT = {"source_id": pa.int64(), "source_extended_id": pa.string()}


@dataclass(frozen=True)
class Query(ABC):
    """Some columns of one of the archive's tables."""

    table: str
    columns: Sequence[str]

    def adql(self, what: str | None = None, strip: Strip | None = None) -> str:
        """The query, for `what` in place of the columns, and for one strip, if given."""
        return (
            f"SELECT {what or ', '.join(self.columns)} FROM {self.table} WHERE {self.where(strip)}"
        )

    @abstractmethod
    def where(self, strip: Strip | None) -> str:
        """The condition on all the rows, or on one strip's."""

    @abstractmethod
    def strips(self, count: int) -> list[Strip]:
        """Ranges of some column that together hold all the rows."""


@dataclass(frozen=True)
class RandomQuery(Query):
    """A random fraction of the sources at |b| > `b_min`."""

    fraction: float
    b_min: float

    @override
    def where(self, strip: Strip | None) -> str:
        low, high = strip or self.strips(1)[0]
        return f"random_index >= {low} AND random_index < {high} AND ABS(b) > {self.b_min:g}"

    @override
    def strips(self, count: int) -> list[Strip]:
        return list(pairwise(round(self.fraction * SOURCES * i / count) for i in range(count + 1)))


@dataclass(frozen=True)
class CapQuery(Query):
    """All the rows of a cap, in strips of declination."""

    cap: str
    b_min: float

    @override
    def where(self, strip: Strip | None) -> str:
        ra, dec, radius = self._circle()
        circle = f"CIRCLE('ICRS', {ra:.6f}, {dec:.6f}, {radius:.6f})"
        within = f" AND dec >= {strip[0]:.6f} AND dec < {strip[1]:.6f}" if strip else ""
        return f"1 = CONTAINS(POINT('ICRS', ra, dec), {circle}){within}"

    @override
    def strips(self, count: int) -> list[Strip]:
        _, dec, radius = self._circle()
        return list(pairwise(dec + 1.001 * radius * np.linspace(-1, 1, count + 1)))

    def _circle(self) -> tuple[float, float, float]:
        ra, dec = sky.to_icrs(0, 90 if self.cap == "north" else -90)
        return float(ra), float(dec), 90.0001 - self.b_min  # a hair wide, against rounding


def fetch(query: Query, settings: DownloadSettings, out: storage.PathLike) -> None:
    """Write the rows as Parquet. Finished strips stay in the cache."""
    pieces = []
    strips = query.strips(settings.pieces)
    with Client(settings) as client, progress(query.table, len(strips), "piece") as bar:
        by_hand = (
            "Run again, which keeps the finished pieces. Or run this at the Gaia archive, and name "
            f"the result in {'gums.source' if query.table == GUMS_TABLE else 'catalogues'}: "
            + query.adql()
        )
        for strip in strips:
            key = hashlib.sha256(f"{settings.tap_url} {query.adql(strip=strip)}".encode())
            path = client.cache / "archive" / f"{query.table}-{key.hexdigest()[:16]}.csv"
            pieces.append(client.cached(path, partial(_fetch, client, query, strip, path), by_hand))
            bar.update()
    rows = pa.concat_tables(_read_piece(piece, query.columns) for piece in pieces)
    with storage.atomic_path(out) as temporary:
        pyarrow.parquet.write_table(rows, temporary)


def _fetch(client: Client, query: Query, strip: Strip, path: Path) -> None:
    # An overflow is at most a warning, so the rows are counted separately.
    counting = query.adql("COUNT(*) AS n", strip)
    expected = _run(client, counting, lambda job: int(job.fetch_result().to_table()[0][0]))

    def verify(temporary: Path) -> None:
        try:
            found = _read_piece(temporary, query.columns).num_rows
        except pa.ArrowException as error:
            raise DownloadError(f"the result is damaged: {error}") from None
        if found != expected:
            raise DownloadError(f"{found} of {expected} rows arrived; raise downloads.pieces")

    def save(job: Any) -> None:
        client.download(job.result_uri, path, verify)

    _run(client, query.adql(strip=strip), save, maxrec=expected + 1, FORMAT="csv")


def _run(client: Client, adql: str, collect: Callable[[Any], Result], **options: Any) -> Result:
    """As an asynchronous job, because synchronous ones stop at 2,000 rows."""
    service = pyvo.dal.TAPService(client.settings.tap_url, session=client)
    job = _understood(lambda: service.submit_job(adql, **options))

    def patiently(action: Callable[[], Any]) -> Any:
        """A query may have run for an hour, so one failed request must not cost it."""
        return client.retry(partial(_understood, action))

    try:
        _understood(job.run)
        deadline, pause = time.monotonic() + client.settings.query_timeout, 0.1
        while (phase := patiently(lambda: job.phase)) not in ("COMPLETED", "ERROR", "ABORTED"):
            if time.monotonic() > deadline:
                raise DownloadError("the query timed out; raise downloads.query_timeout")
            time.sleep(pause)
            pause = min(2 * pause, 10)
        if phase != "COMPLETED":
            _understood(job.raise_if_error)
        if phase != "COMPLETED" or job.result_uri is None:
            raise DownloadError(f"the query ended as {phase}, without a result")
        return _understood(partial(collect, job))
    finally:
        with contextlib.suppress(pyvo.dal.DALAccessError, DownloadError):
            _understood(job.delete)


def _understood(action: Callable[[], Result]) -> Result:
    """pyvo lets its parser's errors through, and those of a connection that drops as it reads."""
    try:
        return action()
    except InputError:
        raise
    except urllib3.exceptions.HTTPError:
        raise DownloadError("the connection was lost") from None
    except (ValueError, AttributeError):
        raise DownloadError("the answer was not the archive's, as during maintenance") from None


def _read_piece(path: Path, columns: Sequence[str]) -> pa.Table:
    types = {name: _NOT_FLOAT.get(name, pa.float64()) for name in columns}
    # The names are ours, as the archive's change case.
    reading = pyarrow.csv.ReadOptions(column_names=list(columns), skip_rows=1)
    if path.read_bytes().count(b"\n") == 1:
        return pa.schema(types).empty_table()
    return pyarrow.csv.read_csv(
        path, reading, convert_options=pyarrow.csv.ConvertOptions(column_types=types)
    )
