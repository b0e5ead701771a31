import re

import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from support.commands import ROOT
from support.data import NORTH
from support.servers import PASSWORD, USER
from vertrace._util import sky
from vertrace.io.downloads import archive, queries

pytestmark = pytest.mark.xdist_group("server")  # It remembers which queries it has parsed.

CAP = queries.CapQuery("gaiadr3.gaia_source", ("source_id", "ra", "dec"), "north", 80)


def stock(server, size):
    ra, dec = sky.to_icrs(*NORTH.draw(np.random.default_rng(1), size))
    server.tables[CAP.table] = pd.DataFrame({"source_id": np.arange(size), "ra": ra, "dec": dec})


def fetched(server, folder, query=CAP, **changes):
    archive.fetch(query, server.settings.replace(**changes), folder / "rows.parquet")
    return sorted(pd.read_parquet(folder / "rows.parquet")["source_id"])


@pytest.mark.slow
def test_a_million_rows_arrive_whole_without_an_account(server, tmp_path):
    stock(server, 1_000_000)
    server.rows_in_time = 60_000
    assert fetched(server, tmp_path, pieces=20) == list(range(1_000_000))
    assert max(len(job["rows"]) for job in server.jobs) > server.rows_in_time


def test_a_piece_is_sized_by_its_count_so_that_no_transfer_is_wasted(server, tmp_path):
    stock(server, 60_000)
    assert fetched(server, tmp_path, pieces=1) == list(range(60_000))
    assert server.transfers == 2


@pytest.mark.parametrize("limit", ["row_limit", "rows_in_time"])
def test_a_piece_that_overflows_or_times_out_is_split_once_for_all_runs(server, tmp_path, limit):
    stock(server, 1500)
    setattr(server, limit, 1000)
    assert fetched(server, tmp_path, pieces=1) == list(range(1500))
    server.jobs.clear()
    assert fetched(server, tmp_path, pieces=1) == list(range(1500))
    assert server.jobs == []


def test_a_random_query_is_split_too(server, tmp_path):
    query = queries.RandomQuery(CAP.table, ("source_id",), 1501 / queries.SOURCES, 30)
    index = np.arange(2000)
    server.tables[CAP.table] = pd.DataFrame({"source_id": index, "random_index": index, "b": 50})
    server.row_limit = 1000
    assert fetched(server, tmp_path, query, pieces=1) == list(range(1501))


@pytest.mark.parametrize("source", ["file", "environment"])
def test_an_account_lifts_the_limits(server, tmp_path, monkeypatch, caplog, source):
    stock(server, 60_000)
    server.rows_in_time, file = 10, tmp_path / "credentials"
    if source == "file":
        file.write_text(f"{USER}\r\n{PASSWORD}\r\n\r\n", encoding="utf-8-sig")
    else:
        monkeypatch.setenv("VERTRACE_GAIA_USER", USER)
        monkeypatch.setenv("VERTRACE_GAIA_PASSWORD", PASSWORD)
    with caplog.at_level("DEBUG"):
        named = str(file) if source == "file" else None
        assert len(fetched(server, tmp_path, pieces=1, credentials_file=named)) == 60_000
    assert (server.transfers, "pa55" in caplog.text) == (1, False)


@pytest.mark.parametrize(
    ("content", "changes", "message"),
    [
        (f"{USER}\npa55", {}, "refused this name and password"),
        (f"{USER} pa55", {}, "must have two lines"),
        ("", {"credentials_file": "pa55"}, "cannot be read"),
    ],
)
def test_a_bad_account_is_explained_without_its_password(
    server, tmp_path, content, changes, message
):
    (file := tmp_path / "credentials").write_text(content)
    with pytest.raises(vt.InputError, match=message) as raised:
        fetched(server, tmp_path, **{"credentials_file": str(file)} | changes)
    assert ("pa55" in str(raised.value).replace(str(file), ""), server.jobs) == (False, [])


def test_a_password_is_never_sent_unencrypted_to_another_machine(server, tmp_path, monkeypatch):
    monkeypatch.setenv("VERTRACE_GAIA_USER", USER)
    with pytest.raises(vt.InputError, match="only one of"):
        fetched(server, tmp_path)
    monkeypatch.setenv("VERTRACE_GAIA_PASSWORD", PASSWORD)
    monkeypatch.setattr("vertrace.io.downloads.account._THIS_MACHINE", ())
    with pytest.raises(vt.InputError, match="use https"):
        fetched(server, tmp_path)


def test_a_map_of_counts_arrives_whole_and_is_read(server, tmp_path):
    rng, field = np.random.default_rng(1), vt.Footprint.caps("north", 70)
    l, b = vt.Footprint.caps("north", 65).draw(rng, 6000)
    pixel, g = sky.pixel_of(l, b, 12 * 4096**2), rng.uniform(15, 21, 6000)
    rows = pd.DataFrame({"source_id": pixel << 35, "b": b, "phot_g_mean_mag": g})
    server.tables[CAP.table], server.row_limit, server.faults = rows, 500, [None, "short"]
    archive.fetch(queries.CountQuery(CAP.table), server.settings, file := tmp_path / "map.parquet")
    assert pd.read_parquet(file)["n"].sum() == np.sum(g < 20)
    found = vt.CountMap.read(file, nside=queries.COUNTS_NSIDE, footprint=field)
    assert found.counts.sum() == np.sum(np.isin(pixel >> 14, found.pixels) & (g < 20)) > 2000
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/shapes.md").read_text(), re.DOTALL)
    assert " ".join(query.split()) == queries.CountQuery(CAP.table).adql()
