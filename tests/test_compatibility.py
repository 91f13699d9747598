"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest
from surface import surface

import ncs_core

RELEASES = sorted(Path(__file__).parent.glob("reference/surface_*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_the_released_surface_is_kept(path):
    released, now = json.loads(path.read_text()), surface(ncs_core)
    for kind in ("names", "files"):
        assert set(released[kind]) <= set(now[kind])
    for kind in ("members", "flags", "notebook_parameters"):
        for owner, names in released.get(kind, {}).items():
            assert set(names) <= set(now[kind][owner]), owner
    for name, arguments in released["arguments"].items():
        assert now["arguments"][name][: len(arguments)] == arguments
        assert set(now["arguments"][name][len(arguments) :]) <= set(now["defaults"][name]), name
    for name, count in released.get("positional", {}).items():
        assert now["positional"][name] >= count, name
    for name, defaults in released.get("defaults", {}).items():
        assert defaults.items() <= now["defaults"][name].items(), name
