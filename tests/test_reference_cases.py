import pytest
from support import CASES, EXPECTED, SLOW_CASES, shared, solved


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in SLOW_CASES else name for name in EXPECTED]
)
def test_case_agrees_with_its_reference(name, cli):
    status = EXPECTED[name].get("status", "local_optimum")
    result = cli("solve", CASES / f"{name}.toml", "--json", code=int(status != "local_optimum")).json
    assert result["status"] == status
    if status != "local_optimum":
        return
    assert result["warnings"] or not EXPECTED[name].get("warns")
    assert result["objective"] == pytest.approx(EXPECTED[name]["objective"], rel=1e-6)
    assert {key: result["values"][key] for key in EXPECTED[name]["values"]} == pytest.approx(
        EXPECTED[name]["values"], rel=1e-3
    )
    assert result["check"]["passed"] is True
    assert sum(result["costs"].values()) == pytest.approx(result["objective"], rel=1e-12)
    if result["model"] != "equations" and "items" not in result:
        assert len(result["schedule"]) == result["values"].get("m", 1)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("exponential-backlog", "paper"),
        ("declining-horizon", "free"),
        ("ramp-weibull", "short-ramp"),
        ("ramp-weibull-backlog", "short-ramp"),
        ("power-demand", "paper-n1"),
        ("flexible-rate", "paper"),
    ],
)
def test_a_paper_restated_as_a_composed_model_has_the_same_optimum(name, case):
    assert solved(f"{name}-composed").objective == pytest.approx(EXPECTED[f"{name}.{case}"]["objective"], rel=1e-6)


@pytest.mark.slow
def test_composed_models_follow_the_harder_parameter_sets_too():
    growing = shared("flexible-rate-composed").replace(production_growth=0.05).solve()
    assert growing.objective == pytest.approx(EXPECTED["flexible-rate.growing"]["objective"], rel=1e-6)
    declining = shared("exponential-backlog-composed").replace(demand_growth=-0.5).solve()
    assert declining.objective == pytest.approx(EXPECTED["exponential-backlog.declining"]["objective"], rel=1e-6)
    assert "declines" in declining.warnings[0]
