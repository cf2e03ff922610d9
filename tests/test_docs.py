"""The README, the manual and the examples say what the code does."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from support import PAPERS, ROOT

import lotwise.figures
import lotwise.formulations

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
def test_snippets_run(page, cli):
    """A block that starts with a file's name is saved. Text straight after a command is its output."""
    shutil.copytree(ROOT / "examples", "examples")
    names, output, ran = {"__name__": "__main__"}, None, 0
    for language, code in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language in ("toml", "csv"):
            name, _, contents = code.partition("\n")
            Path(name.removeprefix("# ")).write_text(contents, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "text" and output and not code.startswith("lotwise"):
            # Where lines wrap depends on the terminal's width.
            assert " ".join(code.partition("relative error")[0].split()) in " ".join(output.split())
        for line in code.splitlines() if language == "sh" else ():
            if page.parent.name == "cookbook":  # drawing takes most of the time, and `make pages` does it
                line = line.partition(" --plot")[0]
            output = cli(*shlex.split(line, comments=True)[1:], code=int(line.endswith("exits 1"))).stdout
        ran += language in ("sh", "python")
    assert ran


def test_generated_parts_are_current():
    refreshed = runpy.run_path(str(ROOT / "docs" / "generate.py"))["refreshed"]
    texts = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
    assert not [name for name, text in texts.items() if refreshed(text) != text], "run `make tables`"
    assert {f"{name}.md" for name in PAPERS} <= texts.keys()


def test_everything_exported_is_in_the_manual():
    manual = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("python.md", "formulations.md"))
    exported = [*lotwise.__all__, *lotwise.figures.__all__, *lotwise.formulations.__all__]
    exported += [name for kind in (lotwise.Problem, lotwise.Result) for name in dir(kind) if not name.startswith("_")]
    manual += (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert not [name for name in exported if not re.search(rf"[`.]{name}\b", manual)]


@pytest.mark.parametrize("module", ["lotwise.problem", "lotwise.studies.audit", "lotwise.formulations.toolkit.algebra"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("add_constraint", "285.46959"),
        ("compare_solvers", "27.23091497  global_optimum"),
        ("audit_manuscript", "suboptimal"),
        ("solve_items", "00417 local_optimum 670.045671"),
    ],
)
def test_example_scripts(script, printed, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    assert printed in capsys.readouterr().out


def test_public_functions_explain_every_argument():
    modules = (lotwise, lotwise.figures, lotwise.formulations)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    public += [x for kind in (lotwise.Problem, lotwise.Result) for name, x in vars(kind).items() if name[0] != "_"]
    unexplained = [
        f"{function.__qualname__}({name})"
        for function in filter(inspect.isfunction, public)
        for name in inspect.signature(function).parameters
        if name != "self" and f"`{name}`" not in (function.__doc__ or "")
    ]
    assert unexplained == []
