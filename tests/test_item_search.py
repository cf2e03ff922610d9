"""The search of many items: which get a search of their own, the duality gap, the time limit and the verdicts."""

import time

import numpy as np
import pytest
from item_families import decaying, plain, pricing
from support import CASES, EXPECTED

import lotwise
from lotwise.solve.items import challenge, market
from lotwise.solve.items.singles import Singles


@pytest.fixture
def searched(monkeypatch):
    """The items that get a search of their own."""
    items, search = set(), Singles.search

    def recorded(self, chosen, numbers):
        items.update(chosen)
        return search(self, chosen, numbers)

    monkeypatch.setattr(Singles, "search", recorded)
    return items


@pytest.mark.parametrize(("family", "count"), [(plain, 2500), (decaying, 200), (pricing, 40)])
def test_only_the_extremes_of_many_smooth_items_are_searched(family, count, searched):
    document, best = family(np.random.default_rng(0), count)
    assert lotwise.load(document).solve().objective == pytest.approx(best, rel=1e-7)
    assert len(searched) <= 2 * len(document["items"]) + 1


def with_a_well(cost, decisions=None):
    """Only the items with a middling w gain from a well, which lies away from the economic cycle of 1."""
    return {
        "model": "equations",
        "items": {"w": [0, 1, 4.9, 5, 9, 10]},
        "phases": [{"until": "T", "rates": {"I": -1}, "end": {"I": 0}}],
        "definitions": {"depth": "exp(-4*(w - 5)**2)"},
        "costs": {"own": cost},
        "shared": {"constraints": {"room": "total(T) <= 1000"}},
    } | ({"decisions": decisions} if decisions else {})


@pytest.mark.parametrize("lines", [True, False])
def test_an_item_with_a_second_dip_is_found_by_its_lines(lines, monkeypatch):
    if not lines:
        monkeypatch.setattr(challenge, "suspects", lambda *_: set())
    result = lotwise.load(with_a_well("1/T + T - 7*depth*exp(-30*log(T/8)**2)")).solve()
    T = np.geomspace(0.5, 10, 200_001)[:, None]
    depth = np.exp(-4 * (np.array([0, 1, 4.9, 5, 9, 10]) - 5) ** 2)
    truth = (1 / T + T - 7 * depth * np.exp(-30 * np.log(T / 8) ** 2)).min(0).sum()
    assert (result.objective == pytest.approx(truth, rel=1e-7)) == lines


def test_a_dip_off_the_lines_is_found_by_the_samples_within_an_items_own_range():
    well = "exp(-3*log(T/8)**2 - 60*(x - w - 0.85)**2)"
    cost = f"1/T + T + (x - w - 0.1)**2 - 20*depth*{well}"
    result = lotwise.load(with_a_well(cost, {"x": {"min": "w", "max": "w + 1"}})).solve()
    assert list(result.items["T"] > 5) == [False, False, True, True, False, False]


def test_an_item_that_changes_its_local_optimum_costs_few_responses(monkeypatch):
    calls, respond = [], market.Market.respond
    monkeypatch.setattr(market.Market, "respond", lambda *given: calls.append(1) or respond(*given))
    name = "written.items-pricing-tight-budget"
    result = lotwise.load(CASES / f"{name}.toml").solve()
    assert result.bound == result.objective == pytest.approx(EXPECTED[name]["objective"])
    assert len(calls) < 40


def test_when_time_is_up_the_result_has_a_checked_plan():
    problem = lotwise.load(CASES / "hard.bomberger-basic-period.toml")
    respond = market.Market.respond

    def until_feasible(self, *given):
        if self.incumbents:
            self.settings.deadline = time.monotonic()
        return respond(self, *given)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(lotwise.SolveError) as error:
        patch.setattr(market.Market, "respond", until_feasible)
        problem.solve(time_limit=60)
    result = error.value.result
    assert (result.status, result.check.passed, len(result.items)) == ("limit", True, 10)
    assert result.limits["machine"]["left"] <= result.limits["machine"]["right"]
    assert not result.shadow_prices


def test_items_that_want_different_common_cycles_are_infeasible():
    document = {
        "model": "cycle",
        "items": {"least": [2, 0.1], "most": [3, 1]},
        "system": {"demand": 100},
        "costs": {"setup": 30, "holding": 2},
        "limits": {"cycle_length": {"min": "least", "max": "most"}},
        "constraints": {"common": "cycle_length == C"},
        "shared": {"decisions": {"C": {"min": 0}}},
    }
    with pytest.raises(lotwise.SolveError) as error:
        lotwise.load(document).solve()
    assert error.value.status == "infeasible"
