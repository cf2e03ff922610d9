"""Notation that is accepted, slips that are answered with what to write, and input that has no effect."""

import json
import math
import re
import tomllib

import pytest
from support import CASES, ROOT, composed, depletion, equations

import lotwise
from lotwise.formulations.language.evaluation import Numeric
from lotwise.formulations.language.reader import read_formula
from lotwise.formulations.language.tree import Trees

NAMES = {"a": 3.0, "b": 0.5, "t": 2.0, "t1": 7.0, "theta": 0.25, "λ": 9.0}
EOQ = 'model = "cycle"\n{top}\n[parameters]\n{parameters}\n[system]\ndemand = 100\n{system}\n'
EOQ += "[costs]\nsetup = 100\nholding = 2\n{costs}\n"


def eoq(**lines):
    return EOQ.format(**dict.fromkeys(("top", "parameters", "system", "costs"), "") | lines)


def value(text, names=NAMES):
    return Numeric(names)(read_formula(text, names, Trees()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ln(a)", math.log(3)),
        ("a*e^(-b*t)", 3 / math.e),
        ("e^-t^2", math.exp(-4)),
        ("θ + lambda + π", 9.25 + math.pi),
    ],
)
def test_a_papers_notation_is_read(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_users_own_names_keep_their_meaning():
    assert value("e^2", {"e": 3.0}) == 9
    assert value("θ - theta", {"θ": 5.0, "theta": 1.0}) == 4
    assert value("π*pi", {"π": 2.0}) == 2 * math.pi


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a(1+t)", 9),
        ("2(1+t)", 6),
        ("(1+a)(1+t)", 12),
        ("2t + 1e3", 1004),
        ("a t", 6),
        ("bt", 1),
        ("aexp(t)", 3 * math.exp(2)),
        ("5%*a", 0.15),
        ("t² + t⁻¹", 4.5),
        ("t₁", 7),
        ("a*[1+t]", 9),
        ("e^{-b t}", 1 / math.e),
        (r"\frac{a}{\theta} \cdot t", 24),
        ("D = a + t", 5),
        ("1,200", 1200),
        ("0,5", 0.5),
        ("√λ + |b - a|", 5.5),
        ("np.exp(t)", math.exp(2)),
        ("a if t < 1 else b", 0.5),
    ],
)
def test_what_a_message_says_to_write_has_the_meant_value(text, expected):
    with pytest.raises(lotwise.InputError) as caught:
        value(text)
    written = re.search(r'Write "(.*)"\.$|product, write (.*?)\.(?: |$)', str(caught.value))
    assert value(written[1] or written[2]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ({"system": "deterioration = a*t  # rate"}, 'quotes: deterioration = "a*t"'),
        ({"system": "shortages = last"}, 'quotes: shortages = "last"'),
        ({"parameters": "r = { value = 1/12, unit = 'a' }"}, 'quotes: value = "1/12"'),
        ({"parameters": "r = 5%"}, "line 4 is not valid TOML.\n    r = 5%\n         ^\nWrite a percentage as a"),
        ({"parameters": "r = .5"}, "a digit on each side"),
        ({"parameters": "r = 0,5"}, "0.5"),
        ({"parameters": "r: 5"}, "r = 5"),
        ({"parameters": "r = “a”"}, "straight quotes"),
        ({"parameters": 'r = "a'}, "Close the quotes"),
        ({"parameters": "r = 5 days"}, "no unit"),
        ({"parameters": "r = { value = 1 unit = 'a' }"}, "comma between"),
        ({"costs": "setup = 3"}, "has a value already"),
        ({"costs": "[system]"}, "has this table already"),
        ({"costs": "[constraints]\nlot_size <= 3"}, "Give a constraint a name"),
        ({"parameters": 'r = "5%"'}, "0.05"),
        ({"parameters": 'r = "2*a"'}, "[definitions]"),
        ({"costs": "purchase = 1"}, "Did you mean 'unit'"),
        ({"costs": "OrderingCost = 1"}, "Did you mean 'setup'"),
        ({"costs": "backorder_cost = 1"}, "Did you mean 'shortage'"),
        ({"costs": "transport = 1"}, "[costs.other]"),
        ({"costs": "interest_earned = 1"}, "Move it under [credit], and call it earned"),
        ({"costs": "deterioration_rate = 1"}, "Move it under [system], and call it deterioration"),
        ({"costs": 'shortages = "last"'}, "Move it under [system]"),
        ({"costs": 'title = "A"'}, "Move it to the top"),
        ({"system": "unit = 1"}, "Move it under [costs]"),
        ({"system": "shortages = true"}, "Did you mean 'last'"),
        ({"top": "production = 200"}, "Move it under [system]"),
        ({"parameters": 'shortages = "last"'}, "Move it under [system]"),
        ({"costs": '[options]\nschedule = "equal"'}, "horizon problems"),
        ({"costs": "[[phases]]"}, 'model = "equations"'),
        ({"costs": "[variables]"}, "Did you mean 'decisions'"),
        ({"costs": "[limits]\ncapacity = { max = 1 }"}, "Did you mean 'max_stock'"),
        ({"costs": "[limits]\nlot_size = { upper = 1 }"}, "Did you mean 'max'"),
        ({"costs": '[constraints]\nroom = "lot_size < 1"'}, "Write <= in place of <"),
        ({"costs": 'unit = "demand(t)"'}, "Write demand alone"),
        ({"costs": 'unit = "round(T)"'}, "integer = true"),
        ({"costs": 'unit = "2*e"'}, "exp(x) or e^x"),
        ({"system": 'backlog = "x"'}, "Choose from: t, T, wait, demand, pi."),
    ],
)
def test_a_slip_in_a_file_is_answered_with_its_cure(lines, words, cli, write):
    stderr = cli("solve", write("p.toml", eoq(**lines)), code=2).stderr
    assert "p.toml" in stderr
    assert words in stderr


def test_a_per_that_fell_into_the_costs_is_refused():
    document = equations()
    document["costs"]["per"] = document.pop("per")
    with pytest.raises(lotwise.InputError, match="costs.per: .*top of the file"):
        lotwise.load(document)


def test_greek_keys_and_fractions_are_read(write):
    text = eoq(parameters='θ = "1/12"  # θ = decay\nλ.value = "2*10^2"', system='deterioration = "theta*λ/200"')
    problem = lotwise.load(write("p.toml", text))
    assert (problem.parameters["θ"], problem.parameters["λ"]) == (1 / 12, 200)
    assert problem.replace(theta="1/4").parameters["θ"] == 0.25
    assert problem.solve().objective == pytest.approx(composed(demand=100, deterioration=1 / 12).solve().objective)
    assert (
        lotwise.load("power-demand").replace(mu="1/50").parameters
        == lotwise.load("power-demand").replace(mu=0.02).parameters
    )


def test_equations_take_either_spelling_of_a_time():
    result = lotwise.load(equations(depletion("-D*e^0", until="τ"), per="tau")).solve()
    assert (result.values["τ"], result.warnings) == (pytest.approx(1 / 6), [])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ({"costs": "shortage = 5"}, 'Add shortages = "last" under [system]'),
        ({"costs": "deterioration = 0.1"}, "Add deterioration = ... under [system]"),
        ({"parameters": "x = 1"}, "No formula uses parameters.x"),
        ({"parameters": "θ = 0.1"}, 'Add deterioration = "θ" under [system]'),
        ({"parameters": "capacity = 9"}, 'Add max_stock = { max = "capacity" } under [limits]'),
        ({"costs": '[definitions]\ndecay = "0.1*t"'}, 'Add deterioration = "decay" under [system]'),
        ({"costs": "[definitions]\ndeterioration = 0.1"}, "Move it under [system]"),
        ({"costs": "[limits]\nlot_size = {}"}, "limits.lot_size limits nothing"),
        ({"top": 'variant = "published"'}, "solved exactly"),
    ],
)
def test_what_has_no_effect_is_solved_with_a_warning(lines, words, write):
    result = lotwise.load(write("p.toml", eoq(**lines))).solve()
    assert result.objective == pytest.approx(200)
    assert [words in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("solve --set holding=0", 1),
        ("evaluate --at cycle_length=1", 0),
        ("sensitivity --parameters setup --changes 10", 0),
        ("batch --grid setup=1:2:2", 0),
        ("expand", 0),
        ("export --out m.nl", 0),
        ("export --out m.tex", 0),
    ],
)
def test_every_command_gives_the_warning(arguments, code, cli, write):
    command, *options = arguments.split()
    outcome = cli(command, write("p.toml", eoq(costs="shortage = 5")), *options, code=code)
    assert "There are no shortages" in " ".join(outcome.output.split())


def test_an_integral_with_its_limits_reversed_is_pointed_out():
    document = equations()
    document["costs"]["interest"] = "integral(I, T, 0)"
    assert "costs.interest is 0 for every policy" in lotwise.load(document).solve().warnings[0]


@pytest.mark.parametrize(
    ("first", "second", "forgotten"),
    [
        ({"rates": {"I": "2*D - D"}}, depletion(), True),
        ({"rates": {"I": "2*D - D"}, "start": {"I": 0}}, depletion(), False),
        ({"rates": {"I": "-D"}, "sign": {"I": "negative"}}, depletion("D", sign={"I": "negative"}), True),
        ({"rates": {"I": "0.5*I - D"}}, depletion(), False),  # livestock grows, and is delivered all the same
    ],
)
def test_a_forgotten_start_is_pointed_out(first, second, forgotten):
    document = equations(first | {"until": 0.1}, second)
    document["costs"]["holding"] = "h*integral(abs(I))"
    warnings = lotwise.load(document).evaluate(T=0.2).warnings
    assert any("add start = { I = 0 }" in warning for warning in warnings) == forgotten


def test_a_stock_that_cannot_leave_zero_is_pointed_out():
    learning = {"until": "t1", "start": {"I": 0, "made": 0}, "rates": {"I": "2*D - D", "made": "9*made^0.1"}}
    assert "made starts at 0" in lotwise.load(equations(learning, depletion())).evaluate(t1=0.1).warnings[0]


def test_no_bundled_or_reference_problem_draws_a_warning():
    expected = json.loads((CASES / "expected.json").read_text())
    files = [*(ROOT / "data" / "problems").glob("*.toml"), *(CASES / f"{name}.toml" for name in expected)]
    documents = [tomllib.loads(path.read_text(encoding="utf-8")) for path in files if path.exists()]
    problems = [lotwise.load(document) for document in documents if "items" not in document]
    assert len(problems) > 60
    assert [note for problem in problems for note in problem._formulation.ignored] == []
