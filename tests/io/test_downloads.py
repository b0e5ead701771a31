from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from queryparser.adql import ADQLQueryTranslator
from queryparser.exceptions import QuerySyntaxError

import vertrace as vt
from support import servers
from support.data import as_archive_rows, mock
from vertrace.io.downloads import archive, queries
from vertrace.io.downloads.dataverse import PUBLISHED, fetch_published

pytestmark = pytest.mark.xdist_group("server")  # It remembers which queries it has parsed.

CONTENT = bytes(range(256)) * 400
STARS = mock(0.03)[1]
ROWS = as_archive_rows(STARS).assign(ruwe=np.nan)
QUERY = queries.CapQuery("gaiadr3.gaia_source", tuple(ROWS), "south", 80)


@pytest.fixture(autouse=True)
def stocked(server):
    server.files[PUBLISHED["asf"]["asf"]] = CONTENT
    server.tables[QUERY.table] = ROWS


def cached_files(server):
    files = Path(server.settings.cache).rglob("*")
    return [path for path in files if path.is_file() and path.suffix != ".lock"]


@pytest.mark.parametrize("fault", ["500", "broken", "short", "flip", "stall"])
def test_a_map_survives_one_fault_and_is_never_left_damaged(server, fault):
    settings = server.settings.replace(timeout=0.5) if fault == "stall" else server.settings
    server.faults = [fault, fault]
    with pytest.raises(vt.InputError, match=r"cog_edr3_asf_nominal\.h5: download failed"):
        fetch_published("asf", settings)
    assert cached_files(server) == []
    server.faults = [fault]
    assert fetch_published("asf", server.settings)["asf"].read_bytes() == CONTENT


def test_the_cache_is_used_without_the_network(server):
    first = fetch_published("asf", server.settings)
    assert fetch_published("asf", server.settings) == first
    assert server.transfers == 1


def test_offline_the_error_says_what_to_get_and_where_to_put_it(tmp_path):
    with servers.serving(tmp_path / "cache") as stopped:
        pass
    with pytest.raises(vt.InputError) as raised:
        fetch_published("selection", stopped.settings)
    for part in ("cannot be reached", "n_field_dr3.h5 from https://doi.org/10.7910/DVN/I3TGTS"):
        assert part in str(raised.value)
    assert str(raised.value).endswith(str(tmp_path / "cache" / "dataverse"))
    with pytest.raises(vt.InputError, match=r"run this at the Gaia archive.*SELECT source_id"):
        archive.fetch(QUERY, stopped.settings, tmp_path / "cap.parquet")


@pytest.mark.parametrize("fault", ["500", "broken", "short"])
def test_a_cap_keeps_its_finished_pieces_and_arrives_whole(server, fault, tmp_path):
    out = tmp_path / "cap.parquet"
    server.faults = [None, fault, fault]
    with pytest.raises(vt.InputError, match="download failed"):
        archive.fetch(QUERY, server.settings, out)
    assert (out.exists(), len(cached_files(server))) == (False, 1)

    server.faults, server.transfers = [fault], 0
    archive.fetch(QUERY, server.settings, out)
    assert server.transfers == 3  # the fault, and the two pieces that were missing
    found = pd.read_parquet(out).sort_values("source_id", ignore_index=True)
    pd.testing.assert_frame_equal(found, ROWS[STARS.b < 0].reset_index(drop=True), check_exact=True)


@pytest.mark.parametrize(("phase", "message"), [("EXECUTING", "timed out"), ("ERROR", "failed")])
def test_a_query_that_does_not_finish(server, phase, message, tmp_path):
    server.final_phase = phase
    with pytest.raises(vt.InputError, match=message):
        archive.fetch(QUERY, server.settings.replace(query_timeout=0.2), tmp_path / "cap")


@pytest.mark.parametrize("table", queries.COLUMNS)
def test_every_query_is_adql(table):
    columns = queries.COLUMNS[table]
    caps = [queries.CapQuery(table, columns, cap, 80) for cap in ("north", "south")]
    for query in [*caps, queries.RandomQuery(table, columns, 0.01, 30)]:
        strip = query.strips(20)[3]
        for text in (query.adql(), query.adql(strip=strip), query.adql("COUNT(*) AS n", strip)):
            assert table in ADQLQueryTranslator(text).to_postgresql()
    with pytest.raises(QuerySyntaxError):
        ADQLQueryTranslator(caps[0].adql().replace("CIRCLE('ICRS',", "CIRCLE(,"))


@pytest.mark.parametrize("fault", ["page", "bare page", "dropped", "stall"])
def test_a_failed_poll_keeps_the_job_and_many_give_the_advice(server, fault, tmp_path):
    settings = server.settings.replace(pieces=1, timeout=2 if fault == "stall" else 20)
    archive.fetch(QUERY, settings.replace(pieces=2, timeout=20), tmp_path / "warm")
    server.jobs.clear()
    server.poll_faults = [fault] * 4
    with pytest.raises(vt.InputError, match=r"download failed .* run this at the Gaia archive"):
        archive.fetch(QUERY, settings, tmp_path / "cap.parquet")
    server.jobs.clear()
    server.poll_faults = [fault]
    archive.fetch(QUERY, settings, tmp_path / "cap.parquet")
    assert (server.poll_faults, len(server.jobs)) == ([], 2)  # one to count, and one for the rows


def test_the_dataverses_challenge_is_named(server):
    server.challenge = True
    with pytest.raises(vt.InputError, match=r"only a browser can answer.*doi\.org"):
        fetch_published("asf", server.settings)
