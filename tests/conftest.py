import os

os.environ["NCS_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"

import bls_server
import pytest
from hypothesis import settings

import ncs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NCS_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def separated():
    return ncs.example_system("separated")


@pytest.fixture
def read(tmp_path):
    def run(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ncs.read_series(tmp_path / name, **options)

    return run


@pytest.fixture
def server(monkeypatch):
    running = bls_server.serve(monkeypatch)
    yield running
    running.shutdown()
    running.server_close()
