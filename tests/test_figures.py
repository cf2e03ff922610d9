"""Figures show what they say."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import composed, equations, shared

import lotwise
from lotwise import figures
from lotwise.studies.landscape import landscape


@pytest.fixture(scope="module")
def backorders():
    return composed(demand=100, shortages="last", costs={"setup": 100, "holding": 2, "shortage": 8}).solve()


def backorder_cost(stock, lot):
    return (100 * 100 + stock**2 + 4 * (lot - stock) ** 2) / lot


def test_a_stock_figure_marks_the_times_and_names_the_stocks():
    result = shared("two-warehouses").solve()
    ax = figures.plot_stock(result, Figure().add_subplot())
    marks = {text.get_text(): text.xy[0] for text in ax.texts if hasattr(text, "xy")}
    assert marks == pytest.approx(dict(zip(("$t_{1}$", "$t_{2}$", "$T$"), map(result.values.get, ("t1", "t2", "T")))))
    assert {"rented", "own", "backlog"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_a_curve_over_a_quantity_is_the_textbooks():
    ax = figures.plot_objective(composed(demand=100).solve(), Figure().add_subplot(), over="Q")
    lots, costs = ax.lines[0].get_data()
    assert costs == pytest.approx(100 * 100 / lots + lots, rel=1e-5)
    assert ax.get_xlabel() == "lot size $Q$"


def test_any_two_variables_give_the_textbooks_surface(backorders):
    found = landscape(backorders, ["max_stock", "lot_size"])
    stock, lot = np.meshgrid(*found.axes.values(), indexing="ij")
    clear = np.abs(stock / lot - 1) > 1e-3
    assert (found.feasible == (stock < lot))[clear].all()
    assert found.objective[found.feasible] == pytest.approx(backorder_cost(stock, lot)[found.feasible], rel=1e-4)


def test_a_papers_surface_is_balanced_at_every_point():
    problem = shared("exponential-backlog")
    found = landscape(problem.solve(), ["t2", "t4"])
    assert found.feasible.all()
    corner = {name: axis[-1] for name, axis in found.axes.items()}
    assert found.objective[-1, -1] == pytest.approx(problem.evaluate(corner).objective, rel=1e-4)


def test_the_shade_ends_on_the_border_of_what_is_feasible(backorders):
    ax = figures.plot_objective(backorders, Figure().add_subplot(), over="t_s,T")
    (shade,) = min(ax.collections, key=lambda drawn: drawn.get_zorder()).get_paths()
    stockout, length = shade.vertices.T
    assert (length - stockout).max() < 0.002 * np.ptp(ax.get_ylim())


def test_a_horizon_is_drawn_over_two_of_its_times():
    found = landscape(
        composed("horizon", demand=100, horizon_length=3).solve(), ["cycle_end[1]", "cycle_end[2]"], points=5
    )
    a, b = np.meshgrid(*found.axes.values(), indexing="ij")
    assert found.objective == pytest.approx(300 + 100 * (a**2 + (b - a) ** 2 + (3 - b) ** 2), rel=1e-5)


def test_a_jump_is_not_drawn_as_a_slope():
    costs = {"setup": "A*steps(T, 1, 0.2, 2)", "holding": "h*integral(I)"}
    times, costs = (
        figures.plot_objective(lotwise.load(equations(costs=costs)).solve(), Figure().add_subplot()).lines[0].get_data()
    )
    assert times[np.isnan(costs)] == pytest.approx([0.2], abs=2 * np.diff(times).max())


def test_a_surface_needs_its_own_axes(backorders):
    ax = figures.plot_surface(backorders, Figure().add_subplot(projection="3d"), over=["t_s", "T"])
    assert [x[0] for x in ax.lines[0].get_data_3d()] == pytest.approx([0.8 * 1.25**0.5, 1.25**0.5, 200 * 0.8**0.5])
    with pytest.raises(lotwise.InputError, match="projection"):
        figures.plot_surface(backorders, Figure().add_subplot())


@pytest.mark.filterwarnings("error:constrained_layout")
def test_the_command_draws_a_surface(cli, tmp_path):
    cli("solve", "two-level-credit", "--figure", "surface", "--over", "p,T", "--plot", "surface.svg")
    assert "Profit per unit time" in (tmp_path / "surface.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("figure", ["tornado", "spider"])
def test_tornado_and_spider_can_be_had_apart(figure, cli, tmp_path):
    cli("sensitivity", "eoq", "--figure", figure, "--plot", "chart.svg")
    text = (tmp_path / "chart.svg").read_text(encoding="utf-8")
    assert ("parameter +50%" in text, "Change in the parameter" in text) == (figure == "tornado", figure == "spider")
