"""The project's files agree with each other."""

import ast
import inspect
import re
import shutil
import subprocess
import tomllib
from graphlib import TopologicalSorter
from importlib import metadata
from pathlib import Path

import jedi
import nbformat
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ncs
from ncs._commands.main import parser
from ncs_core import em, paper

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["lab"] + PROJECT["optional-dependencies"]["test"]


def test_the_conda_environment_matches_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert set(conda + pip["pip"]) - {"python=3.11", "pip", "-e ."} == set(NEEDED)


def test_the_test_extra_brings_all_that_the_tests_import():
    names, waiting = set(), [Requirement(need).name for need in NEEDED]
    while waiting:
        if (name := canonicalize_name(waiting.pop())) not in names:
            names.add(name)
            needs = map(Requirement, metadata.requires(name) or [])
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    text = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    imported, homes = set(re.findall(r"(?m)^\s*(?:import|from) (\w+)", text)), metadata.packages_distributions()
    outside = imported & homes.keys() - {"ncs", "ncs_core"}
    assert "distributed" in outside
    assert [module for module in outside if not names & set(map(canonicalize_name, homes[module]))] == []


def test_the_lock_satisfies_pyproject():
    text = (ROOT / "requirements.lock").read_text()
    locked = dict(re.findall(r"(?m)^([\w.-]+)==(\S+)", text))
    assert all(locked[need.name] in need.specifier for need in map(Requirement, NEEDED))
    assert "://" not in text


PUBLIC = {name: getattr(ncs, name) for name in ncs.__all__} | {"em.run": em.run, "paper.run": paper.run}


@pytest.mark.parametrize(("name", "public"), PUBLIC.items(), ids=PUBLIC)
def test_every_public_name_and_argument_is_documented(name, public):
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "reference.md").read_text())
    if inspect.isfunction(public):
        assert [p for p in inspect.signature(public).parameters if not re.search(rf"\b{p}\b", public.__doc__)] == []


def test_every_flag_is_documented():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {
        action.option_strings[0] for command in commands for action in command._actions[1:] if action.option_strings
    }
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [flag for flag in flags if f"`{flag}" not in reference] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_executed_and_hold_no_local_paths(path):
    assert all(cell.execution_count for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    assert not re.search(rf"site-packages|/tmp/|{re.escape(str(ROOT))}/", path.read_text())


def python_of(path):
    if path.suffix == ".py":
        return ast.parse(path.read_text(encoding="utf-8"))
    return ast.parse("\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"))


@pytest.mark.parametrize("path", [*NOTEBOOKS, *sorted(ROOT.glob("notebooks/support/*.py"))], ids=lambda path: path.name)
def test_notebooks_and_their_support_use_public_names_only(path):
    for node in ast.walk(python_of(path)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not re.search(r"[ .]_[a-z]", ast.unparse(node))
        if isinstance(node, ast.Attribute):
            assert not re.match("_[a-z]", node.attr)
            assert ast.unparse(node.value) != "ncs" or node.attr in [*ncs.__all__, "__file__"]


def imports_of(path):
    """The project's files that `path` imports, inside functions too."""
    for node in ast.walk(python_of(path)):
        if isinstance(node, ast.ImportFrom):
            base = (path.parents[node.level - 1] if node.level else ROOT).joinpath(*(node.module or "").split("."))
            targets = [base.with_suffix(".py"), *(base / f"{alias.name}.py" for alias in node.names)]
            if node.module and base.name.startswith("_"):
                targets.append(base / "__init__.py")
            yield from (target for target in targets if target.exists() and target != path)


LAYERS = {
    "ncs_core": "_checks _memory _kernels _model _record _estep _mstep _runs _acceleration _stopping paper em",
    "ncs": "_types _data _models _engines _parallel _fitting forms _results _fit _contest _backtest _plots "
    "_answer _select _explorer "
    "_commands __init__ __main__",
}


def test_imports_run_one_way():
    order = [(package, layer) for package, layers in LAYERS.items() for layer in layers.split()]
    order += [("ncs_core", name) for name in ("_toolbox", "forms", "__init__", "__main__")]  # the old names

    def layer(path):
        package, name, *_ = path.relative_to(ROOT).with_suffix("").parts
        return package, name

    graph = {path: set(imports_of(path)) for package in LAYERS for path in (ROOT / package).rglob("*.py")}
    TopologicalSorter(graph).prepare()  # raises on a cycle
    edges = {(layer(path), layer(target)) for path, targets in graph.items() for target in targets}
    assert {(user, used) for user, used in edges if order.index(used) > order.index(user)} == set()
    of_kernels = {target for path in graph if path.parent.name.endswith("kernels") for target in graph[path]}
    assert {target.name for target in of_kernels if not target.parent.name.endswith("kernels")} == {"_checks.py"}


def test_an_editor_can_see_into_the_results():
    members = {"ncs.smooth(m, y).": "cov_c", "ncs.fit(y).posterior.": "p_a", "ncs.load(p).": "history"}
    members |= {"ncs.fit(y).forecast(3).": "upper", "ncs.fit(y).predict().": "lower", "ncs.predict(m, y).": "upper"}
    for code, member in members.items():
        script = jedi.Script(f"import ncs\n{code}", project=jedi.Project(ROOT))
        assert member in [completion.name for completion in script.complete()]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_with_autocrlf_keeps_the_data_whole(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for command in (["init", "-q"], ["add", "."], ["checkout-index", "-a", "--prefix=out/"]):
        subprocess.run(["git", "-c", "core.autocrlf=true", *command], cwd=tmp_path, check=True)
    for name in ("cpi_apparel.csv", "systems.json"):
        assert (tmp_path / "out/data" / name).read_bytes() == (ROOT / "data" / name).read_bytes()


def test_the_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if heading:
                titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8").lower())
                assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], page.name
