"""A TAP service and a Dataverse on loopback, with faults on request."""

import hashlib
import io
import json
import re
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from astropy.coordinates import angular_separation

from vertrace.config.sections import DownloadSettings

JOB = """<?xml version="1.0"?>
<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" xmlns:xlink="http://www.w3.org/1999/xlink"
 version="1.1"><uws:jobId>{number}</uws:jobId><uws:phase>{phase}</uws:phase>
<uws:results><uws:result id="result" xlink:href="{url}/results/result"/></uws:results></uws:job>"""
USER, PASSWORD, COOKIE = "observer", "pa55 w&rd=é", "JSESSIONID=0A1B"
COUNT = """<?xml version="1.0"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3"><RESOURCE type="results">
<INFO name="QUERY_STATUS" value="OK"/><TABLE><FIELD name="n" datatype="long"/>
<DATA><TABLEDATA><TR><TD>{}</TD></TR></TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"""
PAGE = b"<!DOCTYPE html><html><body><p>Down for maintenance<br></body></html>"
NUMBER = r"(-?[\d.]+)"
PARSED = set()


def require_adql(query):
    """The parser is slow, so of queries that differ only in their digits it reads the first."""
    from queryparser.adql import ADQLQueryTranslator

    if (form := re.sub(r"\d+", "0", query)) not in PARSED:
        ADQLQueryTranslator(query)
        PARSED.add(form)


def in_sqlite(rows, query):
    """It divides integers as the archive's PostgreSQL does."""
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_function("FLOOR", 1, lambda x: None if x is None else float(np.floor(x)))
        rows.to_sql("rows", database, index=False)
        return pd.read_sql(query, database)


class Server(ThreadingHTTPServer):
    def __init__(self, cache):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.tables, self.files, self.jobs = {}, {}, []
        #: One for each transfer of data, in turn: None, "500", "broken", "short", "flip", "stall".
        self.faults, self.transfers = [], 0
        #: Likewise for each poll of a job: None, "page", "bare page", "dropped", "stall".
        self.poll_faults, self.challenge = [], False
        self.final_phase = "COMPLETED"
        #: Without an account: the rows that a query gives, and those it can look at in its time.
        self.row_limit, self.rows_in_time = 50_000, np.inf
        self.settings = DownloadSettings(
            cache=str(cache),
            tap_url=self.url + "/tap",
            dataverse_url=self.url,
            pieces=3,
            attempts=2,
            retry_wait=0,
            timeout=20,
        )

    def rows_of(self, query):
        rows = self.tables[re.search(r" FROM (\S+)", query)[1]]
        if "source_id >= " in query:
            return in_sqlite(
                rows, f"SELECT * FROM rows{query[query.index(' WHERE ') :].split(' GROUP ')[0]}"
            )
        strip = re.search(rf"(\w+) >= {NUMBER} AND \1 < {NUMBER}", query)
        rows = rows[rows[strip[1]].between(float(strip[2]), float(strip[3]), "left")]
        if circle := re.search(rf"CIRCLE\('ICRS', {NUMBER}, {NUMBER}, {NUMBER}\)", query):
            *centre, radius = np.radians(np.array(circle.groups(), dtype=float))
            rows = rows[
                angular_separation(*np.radians([rows["ra"], rows["dec"]]), *centre) < radius
            ]
        else:
            rows = rows[rows["b"].abs() > float(re.search(rf"ABS\(b\) > {NUMBER}", query)[1])]
        return rows

    def answer(self, job):
        rows, columns = job["rows"], re.match(r"SELECT (.+) FROM", job["query"])[1]
        if columns.startswith("COUNT(*)"):
            return COUNT.format(len(rows)).encode()
        if " GROUP BY " in job["query"]:
            rows = in_sqlite(rows, re.sub(r" FROM \S+", " FROM rows", job["query"]))
        else:
            rows = rows[columns.split(", ")].rename(columns={"source_id": "SOURCE_ID"})
        rows = rows if job["signed_in"] else rows[: self.row_limit]
        buffer = io.BytesIO()
        pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), buffer)
        return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def transfer(self, body):
        self.server.transfers += 1
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "500":
            self.reply(500)
        elif fault == "broken":
            self.reply(200, body[: len(body) // 2], length=len(body))
        elif fault == "short":
            self.reply(200, b"".join(body.splitlines(keepends=True)[:-1]))
        elif fault == "flip":
            self.reply(200, body[:-1] + bytes([body[-1] ^ 1]))
        elif fault == "stall":
            time.sleep(1)
        else:
            self.reply(200, body)

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()))
        jobs = self.server.jobs
        if self.path == "/login":
            known = (form["username"], form["password"]) == (USER, PASSWORD)
            self.reply(
                200 if known else 401, **{"Set-Cookie": f"{COOKIE}; Path=/"} if known else {}
            )
            return
        if self.path == "/tap/async":
            require_adql(form["QUERY"])
            signed_in, rows = self.headers["Cookie"] == COOKIE, self.server.rows_of(form["QUERY"])
            jobs.append(
                {
                    "query": form["QUERY"],
                    "phases": ["PENDING"],
                    "signed_in": signed_in,
                    "rows": rows,
                }
            )
            number = len(jobs) - 1
        else:
            number = int(self.path.split("/")[3])
            job = jobs[number]
            late = len(job["rows"]) > self.server.rows_in_time and not job["signed_in"]
            job["phases"] = ["EXECUTING", "ABORTED" if late else self.server.final_phase]
        self.reply(303, Location=f"{self.server.url}/tap/async/{number}")

    def do_DELETE(self):
        self.reply(200)

    def do_GET(self):
        path, files = urlsplit(self.path).path, self.server.files
        if "python-requests" in self.headers["User-Agent"] and path.startswith("/api"):
            self.reply(403)
        elif self.server.challenge:
            self.reply(202, **{"x-amzn-waf-action": "challenge"})
        elif path.startswith("/api/datasets"):
            doi = dict(parse_qsl(urlsplit(self.path).query))["persistentId"].removeprefix("doi:")
            listed = [
                {"dataFile": {"id": i, "filename": key[1], "md5": hashlib.md5(body).hexdigest()}}
                for i, (key, body) in enumerate(files.items())
                if key[0] == doi
            ]
            self.reply(200, json.dumps({"data": {"latestVersion": {"files": listed}}}).encode())
        elif path.startswith("/api/access/datafile/"):
            self.transfer(list(files.values())[int(path.split("/")[-1])])
        elif path.startswith("/tap/async/"):
            self.job(int(path.split("/")[3]), path.endswith("/result"))
        else:
            self.reply(404)

    def job(self, number, wants_result):
        job = self.server.jobs[number]
        started = job["phases"] != ["PENDING"] and not wants_result and self.command == "GET"
        fault = (
            self.server.poll_faults.pop(0)
            if started and job.get("run") and self.server.poll_faults
            else None
        )
        job["run"] = started  # The first visit is the redirect from starting it.
        if fault == "dropped":
            self.reply(200, JOB[:80].encode(), length=5000)
        elif fault == "stall":
            time.sleep(6)
        elif fault:
            self.reply(200, PAGE, **({"Content-Type": "text/html"} if fault == "page" else {}))
        elif not wants_result:
            phase = job["phases"].pop(0) if len(job["phases"]) > 1 else job["phases"][0]
            url = f"{self.server.url}/tap/async/{number}"
            self.reply(200, JOB.format(number=number, phase=phase, url=url).encode())
        elif "COUNT(*)" in job["query"]:
            self.reply(200, self.server.answer(job))
        else:
            self.transfer(self.server.answer(job))


@contextmanager
def serving(cache):
    with Server(cache) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
