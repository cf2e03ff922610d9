import re
import shutil
import subprocess

import pytest
from support import PAPERS, shared

from lotwise.files.table import Table
from lotwise.reports.printing import latex
from lotwise.solve.solvers.executable import Pounce


@pytest.mark.parametrize("name", [*PAPERS, "trade-credit", "linear-trend"])
def test_an_nl_file_has_the_same_optimum_for_pounce_alone(name, cli, tmp_path):
    m = 5 if shared(name)._formulation.horizon else None
    cli("export", name, "--out", "model.nl", *(["--m", m] if m else []))
    log = subprocess.run([Pounce().locate(), "model.nl"], capture_output=True, text=True).stdout
    assert "Optimal Solution Found" in log
    objective = float(re.search(r"^Objective\.+: +\S+ +(\S+)", log, re.MULTILINE)[1])
    assert abs(objective) == pytest.approx(shared(name).solve(m=m).objective, rel=1e-6)
    assert "stock" in (tmp_path / "model.row").read_text()


@pytest.mark.parametrize("ending", ["gms", "bar"])
@pytest.mark.parametrize("name", ["flexible-rate", "partial-backlog"])
def test_text_formats_have_readable_names(name, ending, cli, tmp_path):
    cli("export", name, "--out", f"model.{ending}")
    text = (tmp_path / f"model.{ending}").read_text()
    assert ("stock_built" if name == "flexible-rate" else "node_stock") in text
    assert "Expr_if" not in text


@pytest.mark.parametrize("ending", ["gms", "bar"])
def test_names_for_gams_and_baron_are_ascii_and_distinct(ending, cli, write, tmp_path):
    names = ["π", "pi", "Δé", "λ", "价", "table"]
    decisions = "".join(f'"{name}" = {{ min = 1, max = 2 }}\n' for name in names)
    costs = f'[costs]\nsetup = "{" + ".join(names)}"\nholding = 1\n'
    write("p.toml", f'model = "cycle"\n[decisions]\n{decisions}[system]\ndemand = 9\n{costs}')
    cli("export", "p.toml", "--out", f"model.{ending}")
    text = (tmp_path / f"model.{ending}").read_bytes().decode("ascii")
    bounded = re.findall(r"^(\w+)(?:\.up =|:) 2(?:\.0)?;", text, re.MULTILINE)
    assert len({name.lower() for name in bounded}) == len(names)
    assert {"Deltae", "lambda"} <= set(bounded)
    assert ending == "bar" or not {"pi", "table"} & set(bounded)


def test_a_model_that_a_format_cannot_hold_leaves_the_file_whole(cli, write):
    old = write("model.bar", "old")
    assert ".nl" in cli("export", "seasonal-demand", "--m", 2, "--out", old, code=2).stderr
    assert old.read_text() == "old"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(cli, write):
    cli("export", "exponential-backlog", "--out", "model.tex")
    write(
        "p.toml",
        'model = "cycle"\n[parameters]\nfee_1 = 8\n"θ" = 0\n'
        '[system]\ndemand = 9\n[costs]\nsetup = "fee_1 + θ"\nholding = 1',
    )
    cli("sensitivity", "p.toml", "--changes=-150,20", "--out", "table.tex")
    odd = latex(Table(["a_b", "50% & more"], [["[x] #1 $ ^ ~ \\input{y} {", "é 中 λ"], ["*", -1.5]]))
    write(
        "paper.tex",
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}" + odd + r"\end{document}",
    )
    for name in ("model", "paper"):
        run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name], capture_output=True)
        assert run.returncode == 0, run.stdout[-800:]
