"""A service now serves only its last three years. A refresh must not lose the years that the cache holds."""

import http.server
import os
import sys
import tempfile
import threading
import warnings

import pandas as pd

import ncs_core as ncs

warnings.simplefilter("ignore")
months = pd.date_range("1997-01", "2020-12", freq="MS")


class Service(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        body = ("observation_date,X\n" + "".join(f"{month:%Y-%m-%d},{month.year}\n" for month in months)).encode()
        (
            self.send_response(200),
            self.send_header("Content-Length", str(len(body))),
            self.end_headers(),
            self.wfile.write(body),
        )


server = http.server.HTTPServer(("127.0.0.1", 0), Service)
threading.Thread(target=server.serve_forever, daemon=True).start()
here = f"http://127.0.0.1:{server.server_port}"
os.environ.update(NCS_FRED_URL=here, NCS_BLS_API_URL=here, NCS_BLS_FILES_URL=here, NCS_CACHE_DIR=tempfile.mkdtemp())

ncs.fetch("X", "fred")
months = pd.date_range("2018-07", "2021-06", freq="MS")
ncs.fetch("X", "fred", refresh=True)
kept = ncs.fetch("X", "fred")
print(f"the cache now starts in {kept.index[0].year}")
sys.exit(int(kept.tolist() != list(pd.date_range("1997-01", "2021-06", freq="MS").year)))
