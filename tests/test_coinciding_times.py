"""Times that coincide are one time. The truth is the closed form of a cycle whose demand halves at a break."""

import pytest
from scipy.optimize import minimize_scalar

import lotwise
from lotwise.formulations.toolkit.formulation import Shape

BREAK = 0.3


def cost(length, removed):
    """Demand is 1200 up to the break, and 600 after it. There `removed` units leave, and interest starts."""
    left = 600 * (length - BREAK)
    early, late = (left + removed) * BREAK + 600 * BREAK**2, left * (length - BREAK) / 2
    return (900 + 2 * (early + late) + 3 * late + 0.5 * (left + removed)) / length


def document(end, other, jump, tied):
    """`end` ends the first phase, and `other` is the same time wherever a formula names it."""
    return {
        "model": "equations",
        "per": "T",
        "parameters": {"M": 0.1, "N": 0.2, "B": BREAK, "C": BREAK},
        "definitions": {"due": "N + M"},
        "decisions": {"x": {"min": 0}} if "x" in other + end else {},
        "phases": [
            {"until": end, "rates": {"I": f"-where(t < {other}, 1200, 600)"}},
            {"until": "T", "rates": {"I": f"-where(t >= {other}, 600, 1200)"}, "end": {"I": 0}}
            | ({"start": {"I": f"I - {jump}"}} if jump else {}),
        ],
        "costs": {
            "setup": 900,
            "holding": "2*integral(I)",
            "interest": f"3*integral(I, {other}, T)",
            "count": f"0.5*I({other})",
        },
        "constraints": tied,
    }


@pytest.mark.parametrize("jump", [0, 50])
@pytest.mark.parametrize(
    ("end", "other", "tied"),
    [
        ("M + N", "N + M", {}),
        ("due", "3*(M + N)/3", {}),
        ("B", "C", {}),
        ("B", "M + N", {}),
        ("M + N", "B", {}),
        ("0.3", "0.1 + 0.2", {}),
        ("t1", "B", {"same": "t1 == B"}),
        ("t1", "M + N", {"same": "10*t1 == 3"}),
        ("B", "x", {"same": "x == C"}),
        ("t1", "x", {"same": "x == t1", "at": "t1^2 == 0.09"}),
    ],
)
def test_a_time_in_two_spellings_is_one_time(end, other, tied, jump):
    truth = minimize_scalar(cost, args=(jump,), bounds=(BREAK, 5), method="bounded", options={"xatol": 1e-12})
    result = lotwise.load(document(end, other, jump, tied)).solve()
    assert result.objective == pytest.approx(truth.fun, rel=1e-8)


@pytest.mark.parametrize(("end", "other"), [("M + N", "N + M"), ("due", "2*(M/2 + N) - N"), ("B", "B*T/T")])
def test_a_time_that_is_spelled_otherwise_makes_no_case(end, other):
    assert not lotwise.load(document(end, other, 0, {}))._formulation.outline.has_cases


@pytest.mark.parametrize(("first", "tied"), [("B", {}), ("M + N", {}), ("x", {"same": "x == B"})])
def test_two_breaks_within_a_phase_may_coincide(first, tied):
    contents = document("T", first, 0, tied)
    contents["phases"] = [{"until": "T", "rates": {"I": "-where(t < C, 1200, 600)"}, "end": {"I": 0}}]
    truth = minimize_scalar(cost, args=(0,), bounds=(BREAK, 5), method="bounded", options={"xatol": 1e-12})
    assert lotwise.load(contents).solve().objective == pytest.approx(truth.fun, rel=1e-8)


@pytest.mark.parametrize("gap", [-1e-10, 0, 1e-10])
def test_a_time_that_ties_with_a_jump_has_the_level_before_it(gap):
    found = lotwise.load(document("B", "x", 50, {})).evaluate({"x": BREAK + gap, "T": 1})
    assert found.objective == pytest.approx(cost(1, 50), rel=1e-8)


def test_a_break_that_starts_on_another_is_held_there_by_its_case():
    contents = document("T", "x", 0, {})
    contents["phases"] = [{"until": "T", "rates": {"I": "-where(t < C, 1200, 600)"}, "end": {"I": 0}}]
    problem = lotwise.load(contents)
    start = problem._formulation.start_at(problem._p, Shape(), {"x": BREAK, "T": 1.0})
    assert {"x <= C", "C <= x"} <= set(problem._formulation.build(problem._p, start.shape).case)
