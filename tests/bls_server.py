"""A loopback stand-in for BLS and FRED, serving invented values in their layouts."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

EMAIL, KEY = "contact@example.org", "0123456789abcdef"
YEARS = range(2000, 2012)
_MONTHS = np.arange(12 * len(YEARS))
TOTAL = (500 + 0.3 * _MONTHS + 6 * np.sin(_MONTHS * np.pi / 3) + np.random.default_rng(0).standard_normal(144)).round(1)


def _rows(series_id, values):
    for year, months in zip(YEARS, values.reshape(-1, 12), strict=True):
        for period, value in [*((f"M{m:02}", v) for m, v in enumerate(months, 1)), ("M13", 1.0), ("S01", 2.0)]:
            yield f"{series_id:<17}\t{year}\t{period}\t{value:>12}\t\r\n"


FILES = {
    "li.item": "item_code\titem_name\r\nSL00001\tMen's clothing\r\n"
    "SL00002\tWomen's clothing\r\nSL00042\tStore Total\r\n",
    "li.series": "series_id        \titem_code\tend_year\tend_period\r\n"
    "LIUR0000SL00001  \tSL00001\t2011\tM13\r\nLIUR0000SL00042  \tSL00042\t2011\tM13\r\n",
    "li.data.1.AllData": "series_id        \tyear\tperiod\t       value\tfootnote_codes\r\n"
    + "".join([*_rows("LIUR0000SL00001", TOTAL / 2), *_rows("LIUR0000SL00042", TOTAL)]),
    "fred?id=CPIAPPNS": "observation_date,CPIAPPNS\n1960-01-01,45.1\n1960-02-01,\n1960-03-01,45.5\n",
}


class Handler(BaseHTTPRequestHandler):
    def reply(self, text, status=200):
        fault, body = self.server.fault, text.encode()
        self.server.faults_left -= 1
        fault = fault if self.server.faults_left >= 0 else None
        if fault == "time-out":
            time.sleep(1)
            return
        body = b"<html>Access denied</html>" if fault == "html" else body
        self.send_response(fault if isinstance(fault, int) else status)
        if fault not in ("cut, no length", "cut at a line"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if fault == "cut at a line":
            body = b"".join(body.splitlines(keepends=True)[:300])
        self.wfile.write(body[:-9] if fault in ("cut", "cut, no length") else body)

    def do_GET(self):
        self.server.requests.append(self.path)
        known = self.path[1:] in FILES
        refused = self.path.startswith("/li.") and EMAIL not in self.headers["User-Agent"]
        self.reply(FILES.get(self.path[1:], ""), 403 if refused else 200 if known else 404)

    def do_POST(self):
        query = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, query))
        asked = range(int(query["startyear"]), int(query["endyear"]) + 1)
        months = [(YEARS[i // 12], i % 12 + 1, value) for i, value in enumerate(TOTAL) if YEARS[i // 12] in asked]
        data = [{"year": str(y), "period": f"M{m:02}", "value": str(v)} for y, m, v in reversed(months)]
        messages = [f"No Data Available for Series X Year: {year}" for year in asked if year not in YEARS]
        answer = {"status": "REQUEST_SUCCEEDED", "message": messages, "Results": {"series": [{"data": data}]}}
        for year, (notices, rows) in self.server.odd_pages.items():
            if year in asked:
                answer |= {"message": notices, "Results": {"series": [{"data": data[:rows]}]}}
        self.reply(json.dumps(answer | self.server.api_override))

    def log_message(self, *_):
        pass


def serve(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.fault, server.api_override, server.requests = None, {}, []
    server.odd_pages = {}  # by a year that the page holds: its notices, and how many of its rows it keeps
    server.faults_left = 10**6  # replies until the fault passes
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    base = f"http://127.0.0.1:{server.server_port}"
    for name, value in {
        "BLS_FILES_URL": base,
        "BLS_API_URL": base,
        "FRED_URL": f"{base}/fred",
        "CONTACT_EMAIL": EMAIL,
    }.items():
        monkeypatch.setenv(f"NCS_{name}", value)
    monkeypatch.delenv("NCS_BLS_API_KEY", raising=False)
    return server
