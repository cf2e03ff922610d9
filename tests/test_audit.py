import shutil
from collections import Counter
from functools import cache

import pytest
from support import ROOT

import lotwise

audited = cache(lambda paper: lotwise.audit(paper).claims)


def under(paper, source):
    return [claim for claim in audited(paper) if claim.source == f"{paper}, {source}"]


def verdicts(claims):
    return dict(Counter(claim.verdict for claim in claims))


def test_exponential_backlog():
    table = under("exponential-backlog", "Table 1")
    assert verdicts(table) == {"reproduced": 247, "differs": 3, "unverifiable": 2}
    misprints = {claim.name: claim.recomputed for claim in table if claim.verdict == "differs"}
    assert misprints == pytest.approx(
        {"C1 -10%: t3": 0.4567, "C1 -20%: t3": 1.1009, "C1 -10%: objective": -2.6073}, abs=1e-4
    )
    assert all("scan" in claim.reason for claim in table if claim.verdict == "unverifiable")
    assert verdicts(audited("exponential-backlog"))["reproduced"] == 247 + 6 * 8


def test_declining_horizon():
    table = under("declining-horizon", "Table 1")
    assert verdicts(table) == {"infeasible": 20}
    assert "'deliveries fall inside the horizon' by 0.481" in table[0].reason
    assert (table[1].printed, table[1].recomputed) == (39.15, 40)
    assert under("declining-horizon", "Eq. 3.10")[0].verdict == "infeasible"
    assert under("declining-horizon", "Section 6")[0].recomputed == "rises"


@pytest.mark.parametrize(
    ("paper", "example", "rows"), [("ramp-weibull", "Example 1", 34), ("ramp-weibull-backlog", "Example 2", 38)]
)
def test_ramp_weibull(paper, example, rows):
    policy, cost = under(paper, example)
    assert (policy.verdict, cost.verdict) == ("infeasible", "differs")
    assert "not before μ" in policy.reason
    assert "stock balance" in policy.reason
    assert ("6,092 units are supplied and 143,371 demanded" in policy.reason) == (example == "Example 1")
    assert verdicts(audited(paper)) == {"infeasible": rows + 1, "differs": rows + 1, "unverifiable": 4}


def test_power_demand():
    for n, true, optimum in ((1, 44.83, 27.231), (2, 47.61, 36.154)):
        policy, *figures = under("power-demand", f"Situation {n}")
        assert (policy.verdict, verdicts(figures)) == ("suboptimal", {"reproduced": 4})
        assert (policy.recomputed["policy_objective"], policy.recomputed["objective"]) == pytest.approx(
            (true, optimum), abs=5e-3
        )
        assert verdicts(under("power-demand", f"Table {n + 1}")) == {"reproduced": 7}
    assert verdicts(under("power-demand", "Table 4 (at the base Q1)")) == {
        "reproduced": 136,
        "differs": 7,
        "unverifiable": 1,
    }
    assert verdicts(under("power-demand", "Table 5 (at the base Q1)")) == {
        "reproduced": 132,
        "differs": 4,
        "unverifiable": 8,
    }
    assert verdicts(under("power-demand", "Table 4 (all optimised)"))["reproduced"] == 51
    assert verdicts(under("power-demand", "Table 5 (all optimised)"))["reproduced"] == 46


def test_flexible_rate(cli):
    claims = cli("audit", "flexible-rate", "--json").json["claims"]
    assert [claim["verdict"] for claim in claims] == ["reproduced"] * 4 + ["differs"] * 2
    assert {"source", "name", "printed", "recomputed", "verdict", "reason"} <= claims[0].keys()


def test_our_own_figures_in_the_errata():
    assert verdicts(audited("errata")).keys() == {"reproduced"}


def test_altering_a_printed_figure_changes_its_verdict(write):
    text = (ROOT / "data" / "claims" / "flexible-rate.toml").read_text(encoding="utf-8")
    altered = lotwise.audit(write("claims.toml", text.replace('t3 = "10.07596"', 't3 = "10.07599"', 1))).claims
    assert [new.name for old, new in zip(audited("flexible-rate"), altered) if old.verdict != new.verdict] == ["t3"]


def test_a_manuscript_is_audited_against_a_composed_model(cli, write, tmp_path):
    shutil.copy(ROOT / "data" / "problems" / "eoq.toml", tmp_path / "mine.toml")
    write(
        "table.csv",
        "parameter,change_percent,objective,lot_size\nsetup,21,10.0,10.0\nholding,21,10.0,-21.0\nsetup,-200,1,1\n",
    )
    path = write(
        "claims.toml",
        """problem = "mine.toml"
[[claims]]
figures = { lot_size = "304.0", objective = "68.400" }
policy = { lot_size = "400" }
[[claims]]
policy = { lot_size = "304.05", cycle_length = "0.3000" }
[[tables]]
file = "table.csv"
cells = "percent"
""",
    )
    found = [claim["verdict"] for claim in cli("audit", path, "--json").json["claims"]]
    assert found[:4] == ["suboptimal", "reproduced", "differs", "infeasible"]
    assert found[4:] == ["reproduced"] * 3 + ["differs"] + ["unverifiable"] * 2
    assert "lot_size (printed 304, recomputed 304.04678): reproduced" in cli("audit", path, "--details").stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('problem = "eoq"', "no claims"),
        ('problem = "eoq"\n[[claims]]\nfigures = { lot_sise = 3 }', "unknown variable 'lot_sise'"),
        ('problem = "eoq"\n[[claims]]\nsource = "x"', "claims nothing"),
        ('problem = "eoq"\n[[claims]]\nfigures = { objective = "many" }', "not a number"),
        ('problem = "eoq"\n[[claims]]\nverdict = "reproduced"', "unknown key 'verdict'"),
        ("[[claims]]\nfigures = { objective = 1 }", "no problem"),
    ],
)
def test_a_bad_claims_file_names_the_cause(text, words, cli, write):
    stderr = cli("audit", write("claims.toml", text), code=2).stderr
    assert "claims.toml" in stderr
    assert words in stderr


def audit_table(cli, write, table, code=0):
    write("table.csv", table)
    claims = write("claims.toml", 'problem = "eoq"\n[[tables]]\nfile = "table.csv"')
    return cli("audit", claims, "--json", code=code)


@pytest.mark.parametrize(
    "table",
    [
        "parameter,value,lot_size\nsetup,32,608.1\nsetup,2,152.0\nholding,0.9,304.0",
        "Table 3\nParameter,Value,Lot Size\nsetup,32,608.1\n,2,152.0\nholding,0.9,304.0",
        "parameter,Change percent,value,lot_size\nsetup,300,32,608.1\nsetup,,2,152.0\nholding,300,,304.0",
    ],
)
def test_a_table_may_give_a_parameters_value(table, cli, write):
    claims = audit_table(cli, write, table).json["claims"]
    assert [claim["verdict"] for claim in claims] == ["reproduced", "reproduced", "differs"]
    assert claims[1]["name"] == "setup = 2: lot_size"
    assert claims[2]["recomputed"] == pytest.approx((2 * 1300 * 8 / 0.9) ** 0.5)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("parameter,value,lot_size\nsetup,,608.1", "row 1: it does not say how setup changes"),
        ("parameter,change_percent,value,lot_size\nsetup,50,16,372", "setup +50% is 12, but value is 16"),
        ("parameter,value\nsetup,32", "claims nothing"),
        ("parameter,value,Value,lot_size\nsetup,1,2,3", "two columns are headed 'value'"),
    ],
)
def test_a_table_that_is_unclear_about_a_value_is_refused(table, words, cli, write):
    assert words in audit_table(cli, write, table, code=2).stderr


def test_a_code_page_gets_a_note_in_a_claims_file_and_in_its_table(cli, write):
    write("table.csv", "Müller\nparameter,value,lot_size\nsetup,32,608.1".encode("cp1252"))
    claims = write("claims.toml", '# Müller\nproblem = "eoq"\n[[tables]]\nfile = "table.csv"'.encode("cp1252"))
    stderr = cli("audit", claims).stderr
    assert all(f"{name}: The file is not UTF-8" in stderr for name in ("claims.toml", "table.csv"))


def test_null_text_in_a_claims_file_is_no_text(write):
    claim = '{"source": null, "note": null, "figures": {"lot_size": "304.0"}}'
    (found,) = lotwise.audit(write("draft.json", f'{{"title": null, "problem": "eoq", "claims": [{claim}]}}')).claims
    assert (found.paper, found.verdict) == ("draft", "reproduced")
    assert "None" not in found.source + found.reason
