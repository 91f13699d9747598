"""The core needs NumPy, SciPy and Numba, and nothing of the toolbox."""

import ast
import subprocess
import sys
from pathlib import Path

import ncs_core

PROGRAM = """
import sys
import ncs_core, ncs_core.em, ncs_core.paper

side = ncs_core.Subsystem(A=[[[0.9]], [[-0.5]]], C=[[[1.0]], [[2.0]]], Sigma=[[[1.0]], [[0.5]]])
model = ncs_core.Model(side, side, Sigma_m=0.1)
y = model.simulate(500).y
print(len(ncs_core.em.run(model, y, max_iter=3).history), len(ncs_core.paper.run(model, y, max_iter=1).history))
print(sorted({"ncs", "pandas", "matplotlib"} & set(sys.modules)))
"""


def test_both_algorithms_run_without_the_toolbox():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout == "3 1\n[]\n", done.stderr


def packages_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        if isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_one_file_alone_imports_anything_else():
    allowed = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "llvmlite"}  # llvmlite is Numba's compiler
    files = Path(ncs_core.__file__).parent.rglob("*.py")
    others = {(path.name, name) for path in files for name in packages_imported_by(path) if name not in allowed}
    assert others == {("_toolbox.py", "ncs")}
