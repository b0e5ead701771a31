"""Rows from the Gaia archive, in pieces that keep within its limits."""

import contextlib
import hashlib
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pyvo
import urllib3

from vertrace._util.progress import log, progress
from vertrace.config.sections import DownloadSettings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.downloads.account import find_account
from vertrace.io.downloads.http import Client, DownloadError
from vertrace.io.downloads.queries import GUMS_TABLE, CountQuery, Query, Strip

Result = TypeVar("Result")

#: The rows that one query may give without an account, and those that we ask for with one.
_ANONYMOUS_ROWS, _SIGNED_IN_ROWS = 50_000, 3_000_000
#: A strip that still fails when it is this many times narrower does not fail for its size.
_NARROWEST = 128
_NOT_FLOAT = {"source_id": pa.int64(), "source_extended_id": pa.string()}


class _UnfinishedError(Exception):
    """A query ran out of time, or ended without a result, as one does at the archive's limit."""


def fetch(query: Query, settings: DownloadSettings, out: storage.PathLike) -> None:
    """Write the rows as Parquet. Finished strips stay in the cache."""
    pieces, waiting = [], [(strip, 1) for strip in reversed(query.strips(settings.pieces))]
    with Client(settings) as client, progress(query.table, len(waiting), "piece") as bar:
        archive = _Archive(client, query)
        while waiting:
            strip, narrowed = waiting.pop()
            found = archive.piece(strip, narrowed)
            if isinstance(found, Path):
                pieces.append(found)
                bar.update()
            else:
                waiting += [(part, narrowed * 2) for part in reversed(query.strips(found, strip))]
                bar.total = len(pieces) + len(waiting)
    rows = pa.concat_tables(_read_piece(piece, query.columns) for piece in pieces)
    with storage.atomic_path(out) as temporary:
        pyarrow.parquet.write_table(rows, temporary)


class _Archive:
    """One query's conversation with the archive, which begins only if the cache lacks a piece."""

    def __init__(self, client: Client, query: Query) -> None:
        self._client, self._query, self._account = client, query, find_account(client.settings)
        self._most_rows = _SIGNED_IN_ROWS if self._account else _ANONYMOUS_ROWS
        self._signed_in = False

    def piece(self, strip: Strip, narrowed: int) -> Path | int:
        """The file of a strip's rows, or else the number of parts into which to split it."""
        query, client = self._query, self._client
        key = hashlib.sha256(f"{client.settings.tap_url} {query.adql(strip=strip)}".encode())
        rows = client.cache / "archive" / f"{query.table}-{key.hexdigest()[:16]}.csv"
        # A split is kept too, so that a later run asks for the same pieces, and finds them.
        split = rows.with_suffix(".split")

        def attempt() -> None:
            if self._account and not self._signed_in:
                self._account.sign_in(client)
            self._signed_in = False  # After a failure, the session may have ended.
            try:
                parts = self._download(strip, rows)
            except _UnfinishedError as error:
                if narrowed >= _NARROWEST:
                    raise DownloadError(str(error)) from None
                log.info("Splitting a piece, as %s", error)
                parts = 2
            if parts > 1 and narrowed > _NARROWEST**2:
                raise DownloadError(f"the archive gives at most {self._most_rows} rows")
            if parts > 1:
                storage.write_text(split, str(parts))
            self._signed_in = True

        setting = "gums.source" if query.table == GUMS_TABLE else "catalogues"
        setting = "counts" if isinstance(query, CountQuery) else setting
        by_hand = (
            "Run again, which keeps the finished pieces. Or sign in and run this at the Gaia "
            f"archive, and name the result in {setting}: {query.adql()}"
        )
        client.cached(rows, attempt, by_hand, instead=split)
        return rows if rows.exists() else int(split.read_text())

    def _download(self, strip: Strip, path: Path) -> int:
        """Returns 1 if the strip is at `path`, or else how many parts it needs."""
        query, client = self._query, self._client
        # An overflow is at most a warning, so the rows are counted separately.
        counting = query.adql("COUNT(*) AS n", strip)
        expected = _run(client, counting, lambda job: int(job.fetch_result().to_table()[0][0]))

        def verify(temporary: Path) -> None:
            try:
                rows = _read_piece(temporary, query.columns)
            except pa.ArrowException as error:
                raise DownloadError(f"the result is damaged: {error}") from None
            found, size = query.sources_in(rows), rows.num_rows
            if 0 < found < expected and size % 50 == 0:  # a limit that we did not know of
                self._most_rows = size
                raise _UnfinishedError(f"it overflowed at {size:,} rows")
            if found != expected:
                raise DownloadError(f"{found} of {expected} rows arrived")

        def save(job: Any) -> None:
            client.download(job.result_uri, path, verify)

        if (most := query.most_rows(strip, expected)) > self._most_rows:
            return math.ceil(1.25 * most / self._most_rows)  # The rows do not lie evenly.
        _run(client, query.adql(strip=strip), save, maxrec=most + 1, FORMAT="csv")
        return 1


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
                raise _UnfinishedError("the query timed out, by downloads.query_timeout")
            time.sleep(pause)
            pause = min(2 * pause, 10)
        if phase != "COMPLETED":
            said = ""
            try:
                _understood(job.raise_if_error)
            except pyvo.dal.DALQueryError as error:
                said = f": {error}"
            raise _UnfinishedError(f"the query ended as {phase}{said}")
        if job.result_uri is None:
            raise DownloadError("the query ended without a result")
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
