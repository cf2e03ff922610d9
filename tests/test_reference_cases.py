import pytest
from families.capped_powers import CappedPower
from families.horizon_breaks import HorizonBreaks
from families.integers import Cartons, Fleet, Multipliers
from families.long_chains import Transfers
from families.seasons import Seasons, Wave
from support import CASES, EXPECTED, SLOW_CASES, shared, solved

JUDGED = {
    "hard.cartons-and-trucks-bounded": Cartons(400, 20000, 800, 1.5, 24, 1000, 900),
    "hard.cartons-and-trucks-cycle-decay": Cartons(None, 20000, 800, 1.2, 24, 1000, 900, decay=0.05, spoilage=6),
    "hard.jrp-three-multipliers-in-one-file": Multipliers(None, 25, 900, [300, 900, 2500], [800, 260, 75]),
    "written.fleet-mix-three-truck-sizes": Fleet(None, 9000, 500, 12, [230, 410, 560], [310, 520, 700]),
    "hard.horizon-all-units-discount": HorizonBreaks(400, 4, 50, [0, 700], [10, 9.55], 2, slope=150),
    "hard.horizon-discount-narrow-room": HorizonBreaks(1000, 2.11, 50, [0, 700], [10, 9.6], 2),
    "hard.weekly-sine-four-month-cycle": Seasons(40, 7, [Wave(32)], 2500, 0.008),
    "hard.weekly-sine-with-limit": Seasons(40, 7, [Wave(32)], 2500, 0.008, longest=365),
    "hard.monthly-sine-many-optima": Seasons(100, 1 / 12, [Wave(95)], 3000, 1, decay=0.02),
    "hard.eleven-transfers": Transfers(11, 2400, 479, 6, 150, 3, 0.9, 0.25, 0.04),
    "hard.full-shelf": CappedPower(30, 400, 0.4, 150, 2, 5, 7),
}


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


@pytest.mark.parametrize("name", JUDGED)
def test_a_judge_of_the_robustness_benchmark_agrees_with_the_reference(name):
    assert JUDGED[name].truth().objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-8)
