"""Programs written against a release keep working."""

import json
import subprocess
import sys
from pathlib import Path

import jedi
import pytest
from surface import surface

import ncs
import ncs_core

REFERENCE = Path(__file__).parent / "reference"
RELEASES = sorted(path.stem.removeprefix("surface_") for path in REFERENCE.glob("surface_*.json"))
CORRECTED_DEFAULTS = {"smooth": {"method": "'auto'"}}  # "ep" could be far off; it is still offered


@pytest.mark.parametrize(
    ("release", "package"),
    [(release, ncs) for release in RELEASES] + [("0.1.0", ncs_core), ("0.4.0", ncs_core)],  # it held the toolbox then
    ids=lambda value: getattr(value, "__name__", value),
)
def test_the_released_surface_is_kept(release, package):
    released, now = json.loads((REFERENCE / f"surface_{release}.json").read_text()), surface(package)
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
        assert (defaults | CORRECTED_DEFAULTS.get(name, {})).items() <= now["defaults"][name].items(), name


def test_the_old_names_are_the_toolboxs_own():
    assert [name for name in ncs_core.__all__ if getattr(ncs_core, name) is not getattr(ncs, name)] == []
    assert set(ncs_core.__all__) <= set(dir(ncs_core))
    with pytest.raises(AttributeError, match="'ncs_core' has no attribute 'fitt'"):
        ncs_core.fitt  # noqa: B018


@pytest.mark.parametrize(
    "program",
    [
        "from ncs_core.forms import structural; import ncs; assert structural is ncs.forms.structural",
        "import ncs_core.forms; assert ncs_core.forms.regimes(2).name.startswith('regimes')",
        "from ncs_core import *; assert forms.autoregression and fit and plot_fit and Model",
    ],
)
def test_every_way_of_importing_works_without_a_warning(program):
    done = subprocess.run([sys.executable, "-W", "error", "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("package", ["ncs_core", "ncs"])
def test_either_package_runs_as_the_command(package):
    done = subprocess.run([sys.executable, "-W", "error", "-m", package, "--version"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{ncs.__version__}\n", "")


@pytest.mark.parametrize(
    ("code", "member"),
    [("ncs_core.fit(y).", "summary"), ("ncs_core.forms.regimes().", "bounds"), ("ncs_core.em.run(m, y).", "history")],
)
def test_an_editor_sees_through_the_old_names(code, member):
    script = jedi.Script(f"import ncs_core\n{code}", project=jedi.Project(Path(__file__).parents[1]))
    assert member in [completion.name for completion in script.complete()]


@pytest.mark.parametrize(
    ("kind", "loglik", "parameters", "name", "se"),
    [("sizes", -125.2073, 15, "eig_c[0,0].real", 0.0527), ("form", -129.3292, 5, "lead1", 0.1603)],
)
def test_a_fit_that_0_5_0_saved_opens_whole(kind, loglik, parameters, name, se, tmp_path):
    """The figures are those that the release printed."""
    path = REFERENCE / f"fit_release_0.5.0_{kind}.json"
    fit, saved = ncs.load(path), json.loads(path.read_text())
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(loglik, abs=1e-4), parameters)
    assert fit.intervals().se[name] == pytest.approx(se, rel=0.02)
    assert fit.resume().loglik == pytest.approx(loglik, abs=0.05)
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert [key for key in saved if key != "version" and again[key] != saved[key]] == []
