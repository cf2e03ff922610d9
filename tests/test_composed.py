"""Composed models against closed forms and against quadrature written here."""

import math
import tomllib

import numpy as np
import pytest
import robustness
from reference import Reference
from scipy.integrate import quad
from scipy.optimize import brentq, minimize, minimize_scalar
from support import GALLERY, PAPERS, composed, shared, solved

import lotwise
from lotwise.solve import attempts


def best(cost, low, high):
    grid = np.linspace(low, high, 41)
    at = int(np.argmin([cost(x) for x in grid]))
    return minimize_scalar(cost, bounds=(grid[max(at - 1, 0)], grid[min(at + 1, 40)]), options={"xatol": 1e-10}).fun


@pytest.mark.parametrize("shortages", ["last", "first", "both"])
@pytest.mark.parametrize("production", [None, 250])
def test_every_shortage_pattern_gives_the_textbook_cost(shortages, production):
    system = {"production": production} if production else {}
    result = composed(
        demand=100, shortages=shortages, costs={"setup": 100, "holding": 2, "shortage": 6, "unit": 3}, **system
    ).solve()
    expected = math.sqrt(2 * 100 * 100 * 2 * 0.75 * (0.6 if production else 1))
    assert result.objective == pytest.approx(expected + 300, rel=1e-9)
    assert result.values["max_stock"] == pytest.approx(3 * result.values["max_backlog"])
    assert result.values["lot_size"] == pytest.approx(100 * result.values["cycle_length"])


@pytest.mark.parametrize(("shape", "delay"), [(0.25, 0), (0.1, 0), (0.25, 0.3), (0.5, 0.3)])
def test_weibull_rates_that_are_infinite_at_their_start(shape, delay):
    rate = f"0.2*{shape}*(age - {delay})^({shape} - 1)"
    problem = composed(
        demand=100,
        deterioration=f"where(age < {delay}, 0, {rate})",
        costs={"setup": 100, "holding": 2, "deterioration": 1},
    )

    def cost(length):
        def growth(t):
            return math.exp(0.2 * max(t - delay, 0) ** shape)

        def integral(f, a):
            return quad(f, a, length, points=[delay] if a < delay < length else None, epsabs=1e-11)[0]

        area = integral(lambda t: integral(growth, t) / growth(t), 0)
        return (100 + 200 * area + 100 * (integral(growth, 0) - length)) / length

    result = problem.solve()
    length = result.values["cycle_length"]
    assert result.objective == pytest.approx(cost(length), rel=1e-7)
    assert cost(0.99 * length) > result.objective < cost(1.01 * length)


def test_demand_that_is_infinite_at_the_start():
    # Demand 100·t^(-2/3) leaves a stock area of 75·T^(4/3).
    result = composed(demand="100*t^(-2/3)").solve()
    assert result.objective == pytest.approx(best(lambda x: 100 / x + 150 * x ** (1 / 3), 0.5, 5), rel=1e-7)


@pytest.mark.parametrize("power", [-0.6, -0.3, 0.5])
def test_production_that_first_clears_a_backlog_under_a_power_pattern(power):
    def rate(idle):
        """Holding and shortage in a cycle of length 1, if a share `idle` of demand precedes production."""

        def stock(t):
            share = t ** (power + 1)
            return 160 / (power + 1) * (np.clip(4 * (share - idle), 0, 1) - share)

        kinks = [share ** (1 / (power + 1)) for share in (idle, 4 * idle / 3, idle + 1 / 4)]
        return quad(lambda t: max(2 * stock(t), -3 * stock(t)), 0, 1, points=kinks)[0]

    costs = {"setup": 50, "holding": 2, "shortage": 3}
    result = composed(demand=f"160*(t/T)^{power}", production="4*demand", shortages="first", costs=costs).solve()
    assert result.objective == pytest.approx(2 * math.sqrt(50 * best(rate, 0.01, 0.74)), rel=1e-7)


@pytest.mark.parametrize("power", [0.2, 0.5])
def test_demand_that_is_a_power_of_the_stock(power):
    def cost(lot):
        return (100 + 2 * lot ** (2 - power) / (30 * (2 - power))) * 30 * (1 - power) / lot ** (1 - power)

    assert composed(demand=f"30*I^{power}").solve().objective == pytest.approx(best(cost, 5, 300), rel=1e-6)


@pytest.mark.parametrize(("switch", "case"), [(0.3, "t < M, then t > M"), (0.7, "t < M"), (3, "t < M")])
def test_the_optimum_may_be_in_either_case(switch, case):
    def cost(length):
        return (100 + 100 * length**2 + 100 * 40 * max(length - switch, 0) ** 2 / 2) / length

    result = composed(
        parameters={"M": switch}, demand=100, costs={"setup": 100, "holding": "2 + where(t > M, 40, 0)"}
    ).solve()
    assert result.objective == pytest.approx(best(cost, 0.1, 3), rel=1e-8)
    assert case in result.case


@pytest.mark.parametrize(
    ("holding", "border"),
    [("where(T >= 1.3, 1.3, 2)", 1.3), ("where(T > 0.9, 3, 2)", 0.9), ("where(T < 0.9, 2, 3)", 0.9)],
)
def test_the_optimum_may_be_on_a_border_where_the_cost_jumps(holding, border):
    result = composed(demand=100, costs={"setup": 100, "holding": holding}).solve()
    assert result.values["cycle_length"] == pytest.approx(border)
    assert result.objective == pytest.approx(100 / border + 50 * border * (1.3 if border > 1 else 2), rel=1e-7)


def test_a_switch_on_the_stock_level():
    # A second warehouse above 40 units: the area above it is a triangle.
    def cost(lot):
        return (100 + lot**2 / 100 + 5 * max(lot - 40, 0) ** 2 / 200) * 100 / lot

    result = composed(demand=100, costs={"setup": 100, "holding": 2, "running": "5*max(I - 40, 0)"}).solve()
    assert result.objective == pytest.approx(best(cost, 10, 200), rel=1e-8)


def test_the_better_of_two_distant_optima_wins():
    result = composed(demand=100, costs={"setup": 100, "holding": 2, "running": "-900*exp(-(T - 7)^2)"}).solve()
    assert result.objective == pytest.approx(
        best(lambda x: 100 / x + 100 * x - 900 * math.exp(-((x - 7) ** 2)), 0.2, 12)
    )


def test_a_peak_inside_production_is_the_largest_stock():
    result = composed(demand="60 + 60*t", production=100, costs={"setup": 900, "holding": 2}).solve()
    assert result.values["production_end"] > 2 / 3
    assert result.values["max_stock"] == pytest.approx(40**2 / 120)


@pytest.mark.parametrize(
    ("limits", "length"),
    [
        ({"lot_size": {"max": 50}}, 0.5),
        ({"cycle_length": {"min": 30}}, 30),
        ({"max_stock": {"min": 7, "max": 7}}, 0.07),
    ],
)
def test_limits_bind(limits, length):
    result = composed(demand=100, limits=limits).solve()
    assert result.objective == pytest.approx(100 / length + 100 * length)
    assert len(result.binding) == 1


def test_a_decision_needs_no_bounds_and_can_be_fixed():
    problem = composed(
        decisions={"p": {}}, demand="2e5 - 40*p", costs={"setup": 1e4, "holding": 20, "unit": 900, "price": "p"}
    )

    def loss(price):
        return math.sqrt(2e4 * 20 * (2e5 - 40 * price)) - (price - 900) * (2e5 - 40 * price)

    assert problem.solve().objective == pytest.approx(-best(loss, 1000, 4900))
    assert problem.solve(fix={"p": 2000}).objective == pytest.approx(-loss(2000))


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"costs": {"setup": 100}}, "longer cycles"),
        ({"costs": {"setup": 0, "holding": 1}}, "shorter cycles"),
        ({"shortages": "last", "backlog": 0, "costs": {"setup": 100, "holding": 2, "lost_sale": 1}}, "never to order"),
        ({"production": 101, "deterioration": 0.5}, "never to stop producing"),
        ({"model": "horizon", "horizon_length": 1, "costs": {"setup": 0, "holding": 1}}, "more replenishments"),
    ],
)
def test_no_optimum_is_said_in_words(system, words):
    with pytest.raises(lotwise.SolveError, match=words) as caught:
        composed(demand=100, **system).solve()
    assert caught.value.status == "unbounded"


@pytest.mark.slow
def test_a_plateau_is_not_taken_for_an_optimum():
    # Stock sells, so profit rises like -1/T towards that of production which never stops, at the stock's steady level.
    costs = {"setup": 54.35, "holding": 2.206, "deterioration": 9.611, "unit": 4.384, "price": 11.2}
    problem = composed(
        demand="322*(1 + 0.00271*max(I, 25.64))",
        deterioration="where(age < 0.2588, 0, 0.1463)",
        production=663.1,
        costs=costs,
    )
    with pytest.raises(lotwise.SolveError, match="never to stop producing") as caught:
        problem.solve()
    assert caught.value.status == "unbounded"


@pytest.mark.parametrize("price", [15.5, 30])
def test_profit_that_soars_towards_an_expiry_date(price):
    # Near the date A, the stock is k·(A - age)·exp(-0.3·age) with k growing like -log(A - T). So does the profit,
    # if a unit of k earns anything.
    def earned(age):
        return ((0.3 * (price - 3) - 1) * (2.3 - age) - 3) * math.exp(-0.3 * age)

    assert quad(earned, 0, 2.3)[0] > 0
    costs = {"setup": 100, "holding": 1, "unit": 3, "price": price}
    with pytest.raises(lotwise.SolveError, match="time with stock nears 2.3,") as caught:
        composed(demand="100 + 0.3*I", deterioration="1/(2.3 - age)", costs=costs).solve()
    assert caught.value.status == "unbounded"


def test_demand_that_overtakes_production():
    costs = {"setup": 250, "holding": 4, "shortage": 4, "lost_sale": 0.3, "unit": 2, "price": 18}
    problem = composed(
        demand="450*exp(0.17*t)", production=680, shortages="last", backlog="exp(-0.6*wait)", costs=costs
    )

    # It is best to produce throughout, until demand has used up the stock. No backlog could be cleared by then.
    def stock(t):
        return 680 * t - 450 * math.expm1(0.17 * t) / 0.17

    length = brentq(stock, 1, 10)
    result = problem.solve()
    assert result.objective == pytest.approx(16 * 680 - (250 + 4 * quad(stock, 0, length)[0]) / length, rel=1e-8)
    assert result.values["production_end"] == pytest.approx(length)


@pytest.mark.parametrize("labour", [400, 560, 2000])
@pytest.mark.parametrize(("rates", "shortages"), [({"min": 50, "max": 400}, "none"), ({"min": 100}, "last")])
@pytest.mark.slow
def test_a_production_rate_that_may_fall_to_demand(labour, rates, shortages):
    rate, holding = np.geomspace(100, rates.get("max", 1e4), 100_001), 2 if shortages == "none" else 1.5
    cost = np.sqrt(2e4 * holding * (1 - 100 / rate)) + 100 * (labour / rate + 0.01 * rate)
    costs = {"setup": 100, "holding": 2, "shortage": 6, "unit": f"{labour}/P + 0.01*P"}
    problem = composed(decisions={"P": rates}, demand=100, production="P", shortages=shortages, costs=costs)
    if cost.argmin():
        assert problem.solve().objective == pytest.approx(cost.min(), rel=1e-8)
    else:
        with pytest.raises(lotwise.SolveError, match="no optimum: it is best never to stop producing"):
            problem.solve()


@pytest.mark.parametrize("longest", [5, 50])
def test_with_a_limit_on_the_cycle_production_just_meets_demand(longest):
    problem = composed(
        decisions={"P": {"min": 50, "max": 400}},
        limits={"cycle_length": {"max": longest}},
        demand=100,
        production="P",
        costs={"setup": 100, "holding": 2, "unit": "400/P + 0.01*P"},
    )
    result = problem.solve()
    assert (result.objective, result.values["P"]) == pytest.approx((500 + 100 / longest, 100))


@pytest.mark.parametrize("setup", [500, 1500, 1650, 2500])
@pytest.mark.parametrize("prices", [{"min": 0, "max": 10}, {"min": 0}])
def test_a_price_at_which_nobody_buys_beats_a_loss(setup, prices):
    price = np.linspace(0, 10, 400_001)
    profit = (price - 2) * (300 - 30 * price) - np.sqrt(setup * (300 - 30 * price))
    costs = {"setup": setup, "holding": 0.5, "unit": 2, "price": "p"}
    problem = composed(decisions={"p": prices}, demand="300 - 30*p", costs=costs)
    if profit.max() > 0:
        assert problem.solve().objective == pytest.approx(profit.max())
    else:
        with pytest.raises(lotwise.SolveError, match="no optimum: it is best to sell nothing"):
            problem.solve()


def test_a_thin_profit_is_found_in_an_open_range_of_prices():
    def loss(price):
        return math.sqrt(2 * 238 * 51.2 * 94810 * price**-2.3) - (price - 2.69) * 94810 * price**-2.3

    costs = {"setup": 238, "holding": 51.2, "unit": 2.69, "price": "p"}
    result = composed(decisions={"p": {"min": 2.69}}, demand="94810*p^-2.3", costs=costs).solve()
    assert result.objective == pytest.approx(-best(loss, 3, 100))


@pytest.mark.parametrize("setup", [70, 100, 140])
def test_an_optimum_that_barely_beats_never_ordering(setup):
    costs = {"setup": setup, "holding": 2, "lost_sale": 1.0005 * math.sqrt(400 * setup) / 100}
    result = composed(demand=100, shortages="first", backlog=0, costs=costs).solve()
    assert result.objective == pytest.approx(math.sqrt(400 * setup))


@pytest.mark.parametrize("unit", [0.01, 1, 47.5, 350, 1e4])
def test_a_hyperbolic_backlog_share_in_any_unit_of_time(unit):
    def cost(short):  # at the best time with stock, the cost is the holding cost at the cycle's start
        waiting = (0.94 + 2.06 * 2.76) * 138 / 2.06**2 * (2.06 * short - math.log1p(2.06 * short))
        return 96.6 * (math.sqrt(short**2 + 2 * (558 + waiting) / 96.6) - short)

    costs = {"setup": 558, "holding": 0.7 / unit, "shortage": 0.94 / unit, "lost_sale": 2.76}
    result = composed(demand=138 / unit, shortages="last", backlog=f"1/(1 + {2.06 / unit}*wait)", costs=costs).solve()
    assert result.objective * unit == pytest.approx(best(cost, 0, 5), rel=1e-8)


@pytest.mark.slow
def test_a_wall_is_not_taken_for_an_endless_cycle():
    # Profit rises with the cycle until production can no longer keep up, soon after the scan's last point.
    costs = {"setup": 53.5, "holding": "1.026 + 1.322*age", "deterioration": 3.234, "unit": 2.64, "price": 22.6}
    system = {"demand": "164.2*exp(0.1855*t)", "deterioration": "1/(3.78 - age)", "production": 231.522}
    waiting = {"shortages": "first", "backlog": "where(wait < 0.212, 1, 0.374)", "shortage_demand": "0.457*demand"}
    values = composed(**system, **waiting, costs=costs | {"shortage": 9.336, "lost_sale": 0.439}).solve().values
    assert values["production_end"] == pytest.approx(values["cycle_length"])


def test_seasons_in_a_cycle_are_searched_and_warned_of():
    def loss(length):
        sold, held = (
            quad(lambda t, k: t**k * (100 + 10 * t) * (1 + 0.9 * math.sin(5 * t)), 0, length, (k,))[0] for k in (0, 1)
        )
        return (900 + 0.5 * held - 9 * sold) / length

    costs = {"setup": 900, "holding": 0.5, "price": 9}
    result = composed(demand="(100 + 10*t)*(1 + 0.9*sin(5*t))", costs=costs).solve()
    assert result.objective == pytest.approx(-min(best(loss, a, a + 1) for a in np.arange(0.2, 14)), rel=1e-7)
    assert "each season" in result.warnings[0]


def test_a_better_policy_that_cannot_be_confirmed_forbids_a_worse_answer(monkeypatch):
    def doubting(program, numbers, *arguments):
        found = newton(program, numbers, *arguments)
        found.optimal &= program.report(found.z, numbers)[1]["cycle_length"][:, 0] < 3
        return found

    newton = attempts.newton
    monkeypatch.setattr(attempts, "newton", doubting)
    problem = composed(demand=100, costs={"setup": 100, "holding": 2, "running": "-480*exp(-(T - 6.15)^2)"})
    with pytest.raises(lotwise.SolveError, match="No optimum is certain. A local one gives 200"):
        problem.solve()


def test_a_very_short_clearing_under_demand_that_is_infinite_at_the_start():
    costs = {"setup": 836, "holding": 2.3, "shortage": 11.8, "lost_sale": 5, "unit": 4, "price": 14}
    system = {"demand": "98*(t/T)^(-2/3)", "production": "1.25*demand", "backlog": 0.64}
    problem = composed(shortages="both", costs=costs, **system)
    result = problem.solve()
    assert result.objective > composed(costs=costs, **system).solve().objective * (1 + 1e-6)
    reference = Reference(tomllib.loads(problem.to_toml()), exact=True)
    assert -reference.of_result(result.values, result.schedule) == pytest.approx(result.objective, rel=1e-6)


def test_a_backlog_that_is_cleared_just_as_demand_reaches_production():
    problem, _ = robustness.drawn("harsh", 1, 2)
    values = problem.solve().values
    assert values["P"] == pytest.approx(1 + 0.5337 * values["cycle_length"], rel=1e-8)


@pytest.mark.slow
def test_a_long_shortage_that_pays_at_the_highest_prices_only():
    problem, _ = robustness.drawn("composed", 1, 8)  # demand grows, so customers who wait come to outweigh the rest
    with pytest.raises(lotwise.SolveError, match="no optimum"):
        problem.solve()


def test_a_power_of_the_stock_with_decay_and_a_steep_holding_cost():
    costs = {"setup": 240.6, "holding": "0.5183*age^3", "deterioration": 2.119}
    problem = composed(demand="28.64*I^0.3311", deterioration=0.06353, costs=costs)
    reference = Reference(tomllib.loads(problem.to_toml()), exact=True)
    least = best(lambda length: reference.of_cycles(reference.cycle_of_times({"cycle_length": length})), 1, 3)
    assert problem.solve().objective == pytest.approx(least, rel=1e-7)


def test_a_power_of_the_stock_times_a_freshness_that_falls():
    def loss(length):  # the root I^0.88 falls as a parabola
        def stock(t):
            return (0.88 * 260 * (length - t) * (1 - (length + t) / 1.7)) ** (1 / 0.88)

        return (115 + 4.6 * quad(stock, 0, length, epsabs=0)[0] - 8 * stock(0)) / length

    costs = {"setup": 115, "holding": 4.6, "unit": 17, "price": 25}
    result = composed(demand="260*I^0.12*(1 - age/0.85)", costs=costs).solve()
    assert result.objective == pytest.approx(-best(loss, 0.05, 0.8), rel=1e-7)


@pytest.mark.slow
def test_profit_that_grows_until_it_overflows():
    problem, _ = robustness.drawn("composed", 1, 88)
    with pytest.raises(lotwise.SolveError, match="profit keeps growing"):
        problem.solve()


def test_a_better_policy_where_a_formula_ends_is_not_overlooked():
    costs = {"setup": 100, "holding": 2, "running": "-3000*exp(-3*sqrt(7 - T))"}
    with pytest.raises(lotwise.SolveError, match="No optimum is certain"):
        composed(demand=100, costs=costs).solve()


@pytest.mark.parametrize("name", [*GALLERY, *(f"{paper}-composed" for paper in PAPERS)])
@pytest.mark.slow
def test_a_second_implementation_gives_the_optimum_the_same_objective(name):
    result = solved(name)
    cost = Reference(tomllib.loads(shared(name).to_toml()), exact=True).of_result(result.values, result.schedule)
    assert cost == pytest.approx(result.objective * (1 if result.sense == "min" else -1), rel=1e-7)


def test_limits_that_exclude_every_policy_are_infeasible():
    with pytest.raises(lotwise.SolveError) as caught:
        composed(demand=100, limits={"lot_size": {"max": 50}, "cycle_length": {"min": 0.6}}).solve()
    assert caught.value.status == "infeasible"


def test_discounting_over_a_horizon():
    def cycle(start, out, end):
        def stock(t):
            return 6000 * math.expm1(0.1 * (out - t))

        held = quad(lambda t: 1.75 * stock(t) * math.exp(-0.14 * t), start, out)[0]
        short = quad(lambda t: 3 * 600 * (t - out) * math.exp(-0.14 * t), out, end)[0]
        return (
            (250 + 5 * stock(start)) * math.exp(-0.14 * start)
            + held
            + short
            + 3000 * (end - out) * math.exp(-0.14 * end)
        )

    def total(x):
        times = np.r_[0, x, 5, 5]
        return sum(cycle(*times[i : i + 3]) for i in range(0, len(times) - 2, 2))

    result = shared("discounting").solve()
    m = result.values["m"]
    truths = [minimize(total, np.linspace(0, 5, 2 * k)[1:-1], method="SLSQP", tol=1e-12).fun for k in (m - 1, m, m + 1)]
    assert truths[0] > truths[1] < truths[2]
    assert result.objective == pytest.approx(truths[1], rel=1e-8)


def test_finite_production_over_a_horizon():
    def demanded(a, b):
        return 100 * (b - a) + 30 * (b * b - a * a)

    def cycle(start, end):
        stop = start + demanded(start, end) / 500
        area = quad(lambda t: 500 * (min(t, stop) - start) - demanded(start, t), start, end, points=[stop])[0]
        return 40 + 2 * area

    def total(x):
        times = np.r_[0, x, 3]
        return sum(map(cycle, times, times[1:]))

    result = composed(
        "horizon", demand="100 + 60*t", production=500, horizon_length=3, costs={"setup": 40, "holding": 2}
    ).solve()
    truth = min(minimize(total, np.linspace(0, 3, m + 1)[1:-1], method="Powell", tol=1e-12).fun for m in range(3, 8))
    assert result.objective == pytest.approx(truth, rel=1e-8)
    assert result.schedule["lot_size"].sum() == pytest.approx(demanded(0, 3))


@pytest.mark.parametrize(("shortages", "last"), [("first", 1), ("last", 4 / 3)])
def test_production_with_shortages_over_a_horizon(shortages, last):
    # A cycle of length L costs 45·L², or 60·L² without a shortage, and each has one setup.
    def total(m):
        return 40 * m + 45 * 9 / (m - 1 + 1 / last)

    problem = composed(
        "horizon",
        demand=100,
        production=250,
        shortages=shortages,
        horizon_length=3,
        costs={"setup": 40, "holding": 2, "shortage": 6},
    )
    assert problem.solve().objective == pytest.approx(min(map(total, range(1, 9))), rel=1e-8)


@pytest.mark.parametrize("setup", [3, 9, 40])
def test_seasons_with_no_demand_against_a_fine_dynamic_programme(setup):
    t = np.linspace(0, 2, 1601)
    demand = np.maximum(0, 20 + 100 * np.sin(2 * np.pi * t))
    sold, moment = (np.r_[0, np.cumsum((y[1:] + y[:-1]) / 2 * np.diff(t))] for y in (demand, demand * t))
    cheapest = np.zeros(len(t))
    for j in range(1, len(t)):
        cheapest[j] = np.min(cheapest[:j] + setup + 2 * (moment[j] - moment[:j] - t[:j] * (sold[j] - sold[:j])))
    problem = composed(
        "horizon", demand="max(0, 20 + 100*sin(2*pi*t))", horizon_length=2, costs={"setup": setup, "holding": 2}
    )
    assert problem.solve().objective == pytest.approx(cheapest[-1], rel=5e-5)


def test_limits_on_a_horizon():
    def within(**limits):
        return composed("horizon", demand=100, horizon_length=6, limits=limits).solve()

    assert within().values["m"] == 6
    assert within(m={"max": 4}).objective == pytest.approx(400 + 100 * 36 / 4)
    assert within(lot_size={"max": 70}).objective == pytest.approx(900 + 100 * 36 / 9)


@pytest.mark.parametrize("decay", [0, 0.05])
def test_declining_demand_gives_the_interior_optimum_and_a_warning(decay):
    def cost(length):
        area = quad(lambda t: 100 * math.exp(-0.3 * t) * (math.expm1(decay * t) / decay if decay else t), 0, length)[0]
        return (100 + 2 * area) / length

    result = composed(demand="100*exp(-0.3*t)", deterioration=decay).solve()
    assert result.objective == pytest.approx(best(cost, 0.3, 3))
    assert "no global one" in result.warnings[0]
    limited = composed(demand="100*exp(-0.3*t)", deterioration=decay, limits={"cycle_length": {"max": 60}}).solve()
    assert limited.objective == pytest.approx(cost(60))


def test_a_backlog_limit_of_zero_is_no_shortage():
    costs = {"setup": 100, "holding": 2, "shortage": 1}
    problem = composed(demand=100, shortages="last", limits={"max_backlog": {"max": 0}}, costs=costs)
    assert problem.solve().objective == pytest.approx(200)
