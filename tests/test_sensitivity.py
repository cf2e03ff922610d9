import math

import pandas as pd
import pytest
from support import composed, shared


def test_the_eoq_follows_its_square_root():
    table = shared("eoq").sensitivity(["setup", "holding"], [-50, 21])
    assert list(table.columns[:2]) == ["parameter", "change_percent"]
    assert table["objective_change_percent"].tolist() == pytest.approx([100 * (math.sqrt(0.5) - 1), 10] * 2)
    assert table["lot_size_change_percent"].tolist()[1::2] == pytest.approx([10, 100 / 1.1 - 100])
    assert table["elasticity"].tolist() == pytest.approx([0.5] * 4)


def test_each_row_finds_its_own_m():
    problem = shared("declining-horizon")
    table = problem.sensitivity(["C3"], [-20, 50])
    assert table["m"].tolist() == [problem.replace(C3=x).solve().values["m"] for x in (8, 15)]
    assert table["m"].nunique() == 2


def test_invalid_and_zero_rows_say_so_and_the_others_stand():
    table = shared("ramp-weibull").sensitivity(["γ", "setup_cost"], [20, 80])
    assert table["status"].tolist() == ["local_optimum", "invalid", "local_optimum", "local_optimum"]
    assert "below 2" in table["message"][1]
    assert "base value of setup_cost is 0" in table["message"][2]


@pytest.mark.parametrize(
    "problem",
    [
        *map(shared, ["exponential-backlog", "ramp-weibull-backlog", "flexible-rate", "trade-credit", "linear-trend"]),
        composed(
            parameters={"room": 60, "floor": 0.3},
            decisions={"x": {"min": "floor"}},
            demand=100,
            deterioration="x",
            limits={"max_stock": {"max": "room"}},
        ),
    ],
    ids=lambda problem: problem.model,
)
def test_elasticities_agree_with_finite_differences(problem):
    table = problem.sensitivity(changes=[-0.01, 0.01])
    for _, rows in table.groupby("parameter"):
        down, up = rows["objective_change_percent"]
        assert rows["elasticity"].iloc[0] == pytest.approx((up - down) / 0.02, rel=1e-4, abs=1e-6)


def test_every_output(cli, tmp_path):
    arguments = ["sensitivity", "power-demand", "--parameters", "h,K0", "--changes=-10,10"]
    assert "+10%" in cli(*arguments, "--plot", "chart.pdf").stdout
    assert (tmp_path / "chart.pdf").read_bytes().startswith(b"%PDF")
    expected = shared("power-demand").sensitivity(["h", "K0"], [-10, 10])["objective"].tolist()
    for name, read in (("t.csv", pd.read_csv), ("t.xlsx", pd.read_excel)):
        cli(*arguments, "--out", name)
        assert read(tmp_path / name)["objective"].tolist() == pytest.approx(expected)
    for name, piece in (("t.md", "| $h$ | +10% |"), ("t.tex", r"$K_{0}$ & $-10\%$ &")):
        cli(*arguments, "--out", name)
        assert piece in (tmp_path / name).read_text()
    assert "Did you mean 'setup_cost'" in cli("sensitivity", "power-demand", "--parameters", "setup", code=2).stderr
