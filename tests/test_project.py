"""The project's files agree with each other."""

import ast
import inspect
import re
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml
from packaging.requirements import Requirement

import ncs_core as ncs
from ncs_core._commands.main import parser

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["lab"] + PROJECT["optional-dependencies"]["test"]


def test_the_conda_environment_matches_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert set(conda + pip["pip"]) - {"python=3.11", "pip", "-e ."} == set(NEEDED)


def test_the_lock_satisfies_pyproject():
    text = (ROOT / "requirements.lock").read_text()
    locked = dict(re.findall(r"(?m)^([\w.-]+)==(\S+)", text))
    assert all(locked[need.name] in need.specifier for need in map(Requirement, NEEDED))
    assert "://" not in text


@pytest.mark.parametrize("name", ncs.__all__)
def test_every_public_name_and_argument_is_documented(name):
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "reference.md").read_text())
    public = getattr(ncs, name)
    if inspect.isfunction(public):
        assert [p for p in inspect.signature(public).parameters if not re.search(rf"\b{p}\b", public.__doc__)] == []


def test_every_flag_is_documented():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {
        action.option_strings[0] for command in commands for action in command._actions[1:] if action.option_strings
    }
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [flag for flag in flags if f"`{flag}" not in reference] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_executed_and_hold_no_local_paths(path):
    assert all(cell.execution_count for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    assert not re.search(rf"site-packages|/tmp/|{re.escape(str(ROOT))}/", path.read_text())


@pytest.mark.parametrize(
    ("layer", "allowed"), [("_model", []), ("_inference", ["_model"]), ("_learning", ["_model", "_inference"])]
)
def test_imports_run_one_way(layer, allowed):
    for path in (ROOT / "ncs_core" / layer).glob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        assert {node.module.split(".")[0] for node in nodes if node.level == 2} <= {*allowed, "_checks", "_parallel"}
