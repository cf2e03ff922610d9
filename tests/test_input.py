"""Problem files, bad input and problems with no optimum."""

import codecs
import json
import subprocess
import sys
import tomllib

import pytest
import yaml
from support import CASES, GALLERY, PAPERS

import lotwise

TEXT = "# Müller’s data, in €\n" + (CASES / "power-demand.paper-n1.toml").read_text()


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_saved_variants_read_like_the_clean_file(data, write):
    assert lotwise.load(write("p.toml", data)).parameters == lotwise.load("power-demand").parameters


def test_json_yaml_and_symbols_are_read_alike(write):
    document = tomllib.loads(TEXT)
    expected = lotwise.load(document).parameters
    assert lotwise.load(write("p.json", json.dumps(document))).parameters == expected
    assert lotwise.load(write("p.yaml", yaml.dump(document).replace("0.01", "1e-2"))).parameters == expected
    symbols = {"a": 1, "b": 2, "n": 1, "lambda": 20, "µ": 0.01, "h": 2, "K0": 100}
    assert lotwise.load({"model": "power-demand", "parameters": symbols}).parameters == expected


@pytest.mark.parametrize("name", [*PAPERS, *GALLERY, "cycle", "horizon"])
def test_every_example_is_a_commented_file_of_the_same_problem(name, cli, write):
    text = cli("example", name).stdout
    assert text.startswith("# ")
    assert (
        lotwise.load(write("p.toml", text))
        .to_toml()
        .replace('variant = "exact"\n', "")
        .endswith(lotwise.load(name).to_toml().partition("\n\n")[2])
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["exponential-backlog", "--set", "holding_cots=1"], ["holding_cots", "Did you mean 'holding_cost'"]),
        (["exponential-backlog", "--set", "holding_cost=nan"], ["holding_cost", "finite"]),
        (["exponential-backlog", "--set", "C2=-1"], ["shortage_cost", "at least 0"]),
        (["exponential-backlog", "--set", "C2=1,5"], ["shortage_cost", "not a number"]),
        (["exponential-backlog", "--set", "production_ratio=1"], ["production_ratio", "above 1"]),
        (["exponential-backlog", "--set", "C1=1", "--set", "holding_cost=2"], ["twice"]),
        (["exponential-backlog", "--set", "C1"], ["NAME=VALUE"]),
        (["exponential-backlog", "--m", "3"], ["m has no meaning"]),
        (["exponential-backlog", "--fix", "t5=3"], ["t5", "t4"]),
        (["exponential-backlog", "--variant", "publishd"], ["Did you mean 'published'"]),
        (["exponential-backlog", "--plot", "a.gif"], ["a.gif", ".png"]),
        (["exponential-backlog", "--time-limit", "0"], ["time limit"]),
        (["power-demand", "--set", "production_rate=2"], ["production_rate", "exceed"]),
        (["power-demand", "--set", "n=1e9"], ["production_rate", "exceed"]),
        (["ramp-weibull", "--set", "gamma=2.5"], ["unit_cost_exponent", "below 2"]),
        (["declining-horizon", "--set", "schedule=fre"], ["Did you mean 'free'"]),
        (["declining-horizon", "--m", "0"], ["m is 0"]),
        (["missing.toml"], ["missing.toml", "no such file"]),
        (["power-demnad"], ["Did you mean 'power-demand'"]),
    ],
)
def test_bad_arguments_name_the_field_and_the_mend(arguments, words, cli):
    outcome = cli("solve", *arguments, code=2)
    assert all(word in outcome.stderr for word in words), outcome.stderr
    assert not outcome.stdout


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.toml", TEXT.replace("holding_cost = 2\n", ""), ["holding_cost", "missing"]),
        ("p.toml", TEXT.replace("holding_cost = 2", "holding_cost 2"), ["line 10"]),
        ("p.toml", TEXT.replace("holding_cost = 2", "holding_cost = true"), ["holding_cost", "not a number"]),
        ("p.toml", TEXT.replace("[parameters]", "[paramters]"), ["Did you mean 'parameters'"]),
        ("p.toml", "format_version = 2\n" + TEXT, ["format_version", "Upgrade"]),
        ("p.toml", "", ["model is not named"]),
        ("p.json", '{"model": "cycle",\n "model": 1}', ["twice"]),
        ("p.json", "[1]", ["names and values"]),
        ("p.json", "[" * 100_000, ["nested"]),
        ("p.yaml", "model: cycle\n system: [", ["line 2"]),
        ("p.yaml", "model: !!python/object/apply:os.getcwd []", ["model is not named"]),
    ],
    ids=range(11),
)
def test_bad_files_name_the_file(name, text, words, cli, write):
    stderr = cli("solve", write(name, text), code=2).stderr
    assert all(word in stderr for word in [name, *words]), stderr


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("exponential-backlog", "holding_cost=0", "holding_cost is 0"),
        ("exponential-backlog", "setup_cost=0", "shorter"),
        ("exponential-backlog", "demand_growth=-9", "declines"),
        ("power-demand", "setup_cost=1e8", "never to stop"),
        ("declining-horizon", "setup_cost=0", "more deliveries"),
        ("ramp-weibull-backlog", "shortage_cost=0", "shortage_cost is 0"),
        ("flexible-rate", "price=30", "never to stop"),
    ],
)
def test_no_optimum_exits_1_and_says_why(name, change, words, cli):
    outcome = cli("solve", name, "--set", change, "--json", code=1)
    assert outcome.json["status"] == "unbounded"
    assert words in outcome.stderr


def test_declining_demand_gives_the_local_optimum_with_a_warning(cli):
    assert "no global one" in cli("solve", "exponential-backlog", "--set", "beta=-0.5").stdout


def test_the_solver_is_silent_unless_asked(cli):
    assert cli("solve", "power-demand").stderr == ""
    verbose = cli("solve", "power-demand", "--verbose", "--json")
    assert "Number of Iterations" in verbose.stderr


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lotwise", "--help"], capture_output=True, text=True
    )
    assert "sensitivity" in run.stdout
    assert not [name for name in ("pyomo", "casadi", "scipy", "numpy", "pandas") if name in run.stderr]


@pytest.mark.parametrize("change", [{"stock_sensitivity": 0.15}, {"price": 7.2}, {"labour_cost": 125}])
def test_a_cycle_so_long_that_it_looks_flat_is_no_optimum(change):
    problem = lotwise.load("flexible-rate").replace(**change)
    assert problem.batch(grid={"setup_cost": [300]})["status"].item() == "unbounded"
    with pytest.raises(lotwise.SolveError) as caught:
        problem.solve(fix={"P": 150})
    assert caught.value.status == "unbounded"
