import ast
import re

import pytest
from support import PAPERS, ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [("formulations", "formulations"), ("solve", "formulations|__version__"), ("solve/solvers", "errors")],
)
def test_imports_run_one_way(folder, allowed):
    ours = [name for name in imports(folder) if name.startswith("lotwise")]
    assert ours
    assert not [name for name in ours if not re.match(rf"lotwise\.(errors|{allowed})", name)]


def test_a_formulation_knows_no_solver():
    assert not [name for name in imports("formulations") if name.startswith(("casadi", "cyipopt"))]


def test_the_simulation_knows_no_pyomo():
    for name in ("dynamics", "simulation", "mesh"):
        assert "import pyomo" not in (ROOT / "formulations" / "toolkit" / f"{name}.py").read_text(encoding="utf-8")


def test_nothing_else_branches_on_a_models_name():
    for path in [*(ROOT / "solve").rglob("*.py"), *(ROOT / "src").rglob("*.py")]:
        constants = {
            node.value
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Constant)
        }
        assert not constants & set(PAPERS), path
