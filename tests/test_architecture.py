"""The rules of docs/architecture.md, read from the source. Imports in functions and under TYPE_CHECKING count."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import PAPERS, ROOT

FOLDERS = {
    "src/lotwise": "lotwise",
    "solve": "lotwise.solve",
    "formulations": "lotwise.formulations",
    "data": "lotwise.data",
}
VERSION = "lotwise.__version__"  # a constant, so it counts as a module that imports nothing

# Private names that may be used, by the module that uses them.
NEEDED = {
    ("lotwise.solve.native", "os._exit"): "documented; a forked child must not run its parent's clean-up",
    ("lotwise.studies.workers", "os._exit"): "documented; the only way for a thread to end its process",
    ("lotwise.studies.workers", "pool._processes"): "Python 3.11 has no public way to end a pool's processes",
    ("lotwise.solve.nlp.suffixes", "results._smap"): "where Pyomo's load_from looks for the symbol map",
    ("lotwise.solve.nlp.portable", "node._apply_operation"): "applies a Pyomo node to other arguments than its own",
    ("lotwise.solve.nlp.components", "component._complementarity"): "how Pyomo marks a complementarity constraint",
    ("lotwise.solve.nlp.components", "component._complementarity_type"): "its other mark for one",
    ("lotwise.solve.nlp.components", "model._decl_order"): "Pyomo's components, quickly, to see if a model changed",
    ("lotwise.solve.nlp.components", "component._data"): "a Pyomo component's members, for the same test",
    ("lotwise.solve.nlp.components", "leaf._lb"): "a Pyomo variable's bound as it was given, before it is evaluated",
    ("lotwise.solve.nlp.components", "leaf._ub"): "as _lb",
    ("lotwise.solve.result", "result._formulation"): "course_of, beside Result, whose public names are promises",
    ("lotwise.solve.result", "result._policy"): "course_of and set_policy, for the same reason",
}


def read_modules():
    """Each module's package and syntax tree, by the name that it is imported as."""
    found = {}
    for folder, top in FOLDERS.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            package = ".".join([top, *path.relative_to(ROOT / folder).parent.parts])
            name = package if path.stem == "__init__" else f"{package}.{path.stem}"
            found[name] = package, ast.parse(path.read_text(encoding="utf-8"))
    return found


def imported(package, tree, modules):
    """The full names of the modules that a tree imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{base}.{alias.name}" for alias in node.names):
                yield name if name in modules or name == VERSION else base


def import_graph(modules):
    return {name: set(imported(package, tree, modules)) for name, (package, tree) in modules.items()}


def circles(graph):
    """Circles of imports. Each one that is found is cut, to find the next."""
    graph, found = {name: set(names) for name, names in graph.items()}, []
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            found.append(" -> ".join(circle))
            graph[circle[0]].remove(circle[1])
        else:
            return found


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def own_names(kind):
    """The methods and fields of a class, and what it sets on `self`."""
    names = {node.name for node in kind.body if isinstance(node, ast.FunctionDef)}
    names |= {node.target.id for node in kind.body if isinstance(node, ast.AnnAssign)}
    stored = (x for x in ast.walk(kind) if isinstance(x, ast.Attribute) and isinstance(x.ctx, ast.Store))
    return names | {node.attr for node in stored if ast.unparse(node.value) == "self"}


def private_uses(node, own=frozenset()):
    """Private names that are imported, or used on another object than `self`, `cls` or one of the same class."""
    if isinstance(node, ast.ClassDef):
        own = own_names(node)
    owner, name = None, ""
    match node:
        case ast.Attribute():
            owner, name = node.value, node.attr
        case ast.Call(ast.Name("getattr" | "setattr" | "hasattr" | "delattr"), [first, ast.Constant(str(text)), *_]):
            owner, name = first, text
        case ast.ImportFrom():
            yield from (f"{node.module}.{alias.name}" for alias in node.names if is_private(alias.name))
    if is_private(name) and ast.unparse(owner) not in ("self", "cls", "super()"):
        same_class = isinstance(owner, ast.Name) and name in own
        if not same_class:
            yield f"{ast.unparse(owner)}.{name}"
    for child in ast.iter_child_nodes(node):
        yield from private_uses(child, own)


def within(name, *packages):
    return any(name == package or name.startswith(f"{package}.") for package in packages)


MODULES = read_modules()
IMPORTS = import_graph(MODULES)
OUTER = {name: tree for name, (_, tree) in MODULES.items() if not within(name, "lotwise.formulations")}


def imports_of(package):
    found = {(name, other) for name, others in IMPORTS.items() if within(name, package) for other in others}
    assert found
    return sorted(found)


def test_no_modules_import_each_other():
    assert circles(IMPORTS) == []


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("formulations", ""),
        ("solve", "formulations __version__"),
        ("solve.solvers", "solve.native solve.nlp"),
        ("files", "formulations data"),
        ("core", "formulations solve files"),
        ("studies", "formulations solve files core"),
        ("reports", "formulations solve files core studies figures"),
        ("items", "formulations solve files core studies"),
        ("cli", "formulations solve files core studies items figures reports __version__"),
    ],
)
def test_imports_run_one_way(package, allowed):
    below = [f"lotwise.{name}" for name in (package, "errors", *allowed.split())]
    ours = [pair for pair in imports_of(f"lotwise.{package}") if within(pair[1], "lotwise")]
    assert [pair for pair in ours if not within(pair[1], *below)] == []


def test_no_object_uses_anothers_private_names():
    used = {(name, use) for name, tree in OUTER.items() for use in private_uses(tree)}
    assert sorted(used - NEEDED.keys()) == []
    assert sorted(NEEDED.keys() - used) == [], "no longer needed"


def test_a_circle_is_seen_through_relative_late_and_typing_imports():
    texts = {
        "top.a": ("top", "from .inner import b"),
        "top.inner.b": ("top.inner", "def f():\n    from ..c import g"),
        "top.c": ("top", "if TYPE_CHECKING:\n    import top.a"),
    }
    graph = import_graph({name: (package, ast.parse(text)) for name, (package, text) in texts.items()})
    assert graph == {"top.a": {"top.inner.b"}, "top.inner.b": {"top.c"}, "top.c": {"top.a"}}
    (circle,) = circles(graph)
    assert "top.a -> top.inner.b" in circle


def test_private_uses_are_told_from_a_classs_own():
    text = """
from a import _hidden
class Mine:
    def f(self, other):
        self._x = other._x + other._y + self.part._x + getattr(other, "_z") + other.__class__
"""
    assert set(private_uses(ast.parse(text))) == {"a._hidden", "other._y", "self.part._x", "other._z"}


def test_a_formulation_knows_no_solver():
    assert not [pair for pair in imports_of("lotwise.formulations") if within(pair[1], "casadi", "cyipopt")]


@pytest.mark.parametrize("module", ["dynamics", "simulation", "mesh"])
def test_the_simulation_knows_no_pyomo(module):
    assert not [pair for pair in imports_of(f"lotwise.formulations.toolkit.{module}") if within(pair[1], "pyomo")]


def test_nothing_else_branches_on_a_models_name():
    for name, tree in OUTER.items():
        constants = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        assert not constants & set(PAPERS), name
