"""Equations and tables as a paper prints them."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import quad
from support import GALLERY, ROOT, STATED, composed, depletion, equations, shared

import lotwise

ODD = r"50% <b>&</b> \input{x} $y$ #1 _ ^ ~ é"


@pytest.fixture
def printed(tmp_path):
    def printed(problem):
        (path,) = problem.export(tmp_path / "model.tex")
        return " ".join(path.read_text(encoding="utf-8").replace(r"\,", "").replace(r"\quad", "").split())

    return printed


def odd_problem():
    parameters = {"D": {"value": 1200, "symbol": r"\input{x}", "meaning": ODD, "unit": ODD}, "A": 100, "theta": 6}
    costs = {ODD: "A", "holding": "theta*integral(I)"}
    return lotwise.load(equations(depletion(name=ODD), title=ODD, parameters=parameters, costs=costs))


def test_each_equation_has_its_interval_and_conditions_and_each_integral_its_limits(printed):
    text = printed(shared("two-warehouses"))
    own = r"\mathrm{own}"
    assert rf"{own}(t) = -\alpha {own}(t), 0 \leq t \leq t_{{1}}, {own}(0) = W" in text
    assert rf"{own}(t_{{1}}^{{+}}) = {own}(t_{{1}}^{{-}})" in text
    assert rf"{own}(t_{{2}}) = 0" in text
    assert rf"h_{{o}} \int_{{0}}^{{t_{{2}}}} {own}(t) dt + h_{{r}} \int_{{0}}^{{t_{{1}}}} \mathrm{{rented}}(t)" in text
    assert r"$\alpha$ & deterioration rate in the own store & $0.02$ & 1/time" in text


def test_a_discounted_horizon_costs_what_is_printed(printed):
    problem = shared("discounting")
    text = printed(problem)
    for line in (
        r"\frac{dI_{i}(t)}{dt} = -D - \theta I_{i}(t), T_{i-1} \leq t \leq t_{s,i}, I_{i}(t_{s,i}) = 0",
        r"\frac{dB_{i}(t)}{dt} = D, t_{s,i} \leq t \leq T_{i}, B_{i}(t_{s,i}) = 0",
        r"= A e^{-r T_{i-1}}",
        r"= \int_{T_{i-1}}^{t_{s,i}} h I_{i}(t) e^{-r t} dt",
        r"= \int_{t_{s,i}}^{T_{i}} c_{b} B_{i}(t) e^{-r t} dt",
        r"= c I_{i}(T_{i-1}) e^{-r T_{i-1}} + c B_{i}(T_{i}) e^{-r T_{i}}",
        r"Z = \sum_{i = 1}^{m}",
    ):
        assert line in text

    def cycle(start, out, end):
        def stock(t):
            return 600 / 0.1 * np.expm1(0.1 * (out - t)) * np.exp(-0.14 * t)

        def backlog(t):
            return 600 * (t - out) * np.exp(-0.14 * t)

        running = 1.75 * quad(stock, start, out)[0] + 3 * quad(backlog, out, end)[0]
        return 250 * np.exp(-0.14 * start) + running + 5 * (stock(start) + backlog(end))

    result = problem.solve(m=3)
    times = result.schedule[["start", "depletion_end", "end"]].to_numpy()
    assert sum(cycle(*row) for row in times) == pytest.approx(result.objective, rel=1e-7)


@pytest.mark.parametrize("name", [*GALLERY, *STATED])
def test_a_statement_is_short_and_has_no_inner_name(name, printed):
    text = printed(shared(name))
    assert len(text) < 8000
    assert not re.search(r"node|case\[|cycle\\_start|carried|opens|closes", text)


def test_a_users_exp_integral_is_an_integral(printed):
    text = printed(lotwise.load("own-and-rented", formulation=ROOT / "examples" / "two_warehouses.py"))
    assert r"Q = W + D \int_{0}^{t_{1}} e^{\beta u} du" in text
    assert "5040" not in text


def test_an_edit_is_printed(printed):
    def cap(model):
        model.T.setub(0.125)

    assert r"T \leq 0.125" in printed(lotwise.load(equations()).edited(cap))


def test_tables_have_symbols_aligned_decimals_a_caption_and_a_label():
    tables = odd_problem().tables(digits=4, parameters=["theta"], changes=[-75, 300])
    assert list(tables) == ["parameters", "optimum", "hessian", "sensitivity", "changes"]
    text = tables["sensitivity"].to_latex()
    assert r"\addlinespace $\theta$ & $-75\%$ & $600$ & $0.3333$" in text
    assert r"& $+300\%$ & $2400$ & $0.0833$" in text
    assert re.search(r"\\caption\{Optimal.*\n\\label\{tab:[a-z0-9-]+-sensitivity\}", text)
    assert r"$1200\phantom{.0000}$" in tables["optimum"].to_latex()


def test_a_repeated_column_is_printed_once_unless_it_is_asked_for(cli, tmp_path):
    assert "lot_size = max_stock" in cli("sensitivity", "eoq").stdout
    cli("sensitivity", "eoq", "--columns", "max_stock,Q", "--digits", 3, "--out", "t.md")
    lot = f"{shared('eoq').solve().values['lot_size']:.3g}"
    text = (tmp_path / "t.md").read_text()
    assert r"| parameter | change | $I_{\mathrm{max}}$ | $Q$ |" in text
    assert f"| base |  | {lot} | {lot} |" in text


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("tables eoq --digits 0", "from 1 to 12"),
        ("tables eoq --columns lot_sise", "Did you mean 'lot_size'"),
        ("tables eoq --only schedule", "no table of schedule"),
        ("tables eoq --only hesian", "Did you mean 'hessian'"),
        ("tables eoq --out t.csv", ".tex"),
        ("sensitivity eoq --digits 3 --out t.csv", "every column in full"),
        ("sensitivity eoq --figure spider", "Add --plot"),
        ("solve eoq --figure surface --plot f.png", "two continuous variables"),
        ("solve eoq --over T --figure stock --plot f.png", "--over is for the objective"),
    ],
)
def test_bad_arguments_say_what_to_do(arguments, said, cli, tmp_path):
    assert said in " ".join(cli(*arguments.split(), code=2).stderr.split())
    assert not list(tmp_path.iterdir())


def test_a_schedule_has_no_rounding_noise():
    result = composed(
        "horizon",
        demand="50 + 100*t",
        deterioration=0.1,
        horizon_length=2,
        shortages="last",
        costs={"setup": 30, "holding": 2, "shortage": 5},
    ).solve(m=3)
    sizes = result.schedule.abs().to_numpy()
    assert result.schedule["max_backlog"].iloc[-1] == 0
    assert not ((sizes > 0) & (sizes < 1e-6)).any()


def test_a_schedule_has_the_statements_symbols():
    table = composed("horizon", demand=100, horizon_length=3).tables(only=["schedule"], digits=3)["schedule"]
    assert r"$i$ & $T_{i-1}$ & $T_{i}$ & $L_{i}$ & $Q_{i} = I_{\mathrm{max},i}$" in table.to_latex()
    assert list(map(float, table.rows[1])) == [2, 1, 2, 1, 100]


def test_a_binding_border_is_named_in_words():
    result = shared("price-breaks").solve()
    assert result.binding == ["the border Q >= b1"]
    assert "case[" not in repr(result) + result.to_json()


def test_a_files_text_stays_text_in_a_report(tmp_path):
    odd_problem().report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<b>" not in html
    assert html.count(r"50% &lt;b&gt;&amp;&lt;/b&gt; \input{x} $y$") >= 5


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_statements_and_tables_compile_and_fit_the_page(tmp_path):
    problems = [odd_problem(), *map(shared, ("two-warehouses", "discounting", "flexible-rate"))]
    texts = [problem.export(tmp_path / "one.tex")[0].read_text(encoding="utf-8") for problem in problems]
    head = texts[0].partition(r"\begin{document}")[0]
    bodies = [text.partition(r"\begin{document}")[2].replace(r"\end{document}", r"\clearpage") for text in texts]
    problems[0].tables(tmp_path / "odd.tex")
    shared("price-breaks").tables(tmp_path / "breaks.tex", parameters=["A"])
    assert not any(r"\input{x}" in text for text in (texts[0], (tmp_path / "odd.tex").read_text(encoding="utf-8")))
    paper = [head, r"\begin{document}", *bodies, r"\input{odd}\input{breaks}\end{document}"]
    (tmp_path / "paper.tex").write_text("\n".join(paper), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    run = subprocess.run(command, capture_output=True, cwd=tmp_path, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-800:]
    assert not re.findall(r"Overfull \\hbox \(\d\d.*", run.stdout)
