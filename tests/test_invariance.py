"""Properties that need no reference. benchmarks/invariance.py checks them on any seed, and saves what fails."""

import tomllib
from functools import cache

import pytest
from invariants import REWRITINGS, Original, Variant, case, draw, rewritten
from support import EXPECTED, equations

SEED = 7100
TIME_LIMIT = 120

# Small problems to which each rewriting applies: a case's name, or a family and a draw's index.
PLAIN = ("cycle.pricing", "equations.two-warehouses", "keys.price-breaks", ("screening", 0), ("keys", 4))
QUICK = {
    "slack-constraint": (*PLAIN, "horizon.linear", "items.shared-space", "written.seconds-and-rupiah"),
    "huge-cap": (*PLAIN, "horizon.linear", "search.power-holding", "equations.stock-left"),
    "phase-cut": (*PLAIN, "cycle.epq", "equations.screening", "hard.coinciding-times"),
    "respelled-times": (*PLAIN, "horizon.linear", "equations.screening", "equations.stock-left"),
    "other-units": (*PLAIN, "horizon.linear", "items.shared-space", "search.never-order", "hard.unused-markdown"),
    "fixed-at-optimum": (*PLAIN, "horizon.linear", "power-demand.paper-n1", "search.long-shortage-within-limit"),
    "fixed-elsewhere": (*PLAIN, "horizon.linear", "power-demand.paper-n1", "hard.horizon-discount-narrow-room"),
    "tighter-limit": (*PLAIN, "horizon.linear", "items.shared-space", "keys.carbon-cap"),
    "narrow-window": (*PLAIN, "horizon.linear", "equations.vendor-buyer", "written.small-two-integers-steps"),
}
# benchmarks/invariance.py takes all the cases and families, which needs most of an hour.
SWEEP = [name for name in EXPECTED if name.startswith(("keys.", "search.")) or "cartons" in name]
SWEEP += [(family, 0) for family in ("coupled-integers", "capped-powers", "two-level-credit", "all-units", "composed")]


def label(source):
    return source if isinstance(source, str) else f"{source[0]}-{SEED}-{source[1]}"


@cache
def original(source):
    return Original.solve(case(source) if isinstance(source, str) else draw(source[0], SEED, source[1]), TIME_LIMIT)


def violation(variant):
    """The fault and the file that shows it, or nothing."""
    fault = variant.fault(variant.solve(TIME_LIMIT))
    return fault and variant.file("variant.toml", fault)


@pytest.mark.parametrize(
    ("rewriting", "source"),
    [pytest.param(name, source, id=f"{name}-{label(source)}") for name in REWRITINGS for source in QUICK[name]],
)
def test_a_rewriting_has_its_known_effect(rewriting, source):
    assert original(source).has_verdict
    variant = rewritten(original(source), rewriting, label(source), SEED)
    assert variant, f"it does not apply to a problem that is {original(source).result.status}"
    if found := violation(variant):
        pytest.fail(found, pytrace=False)


@pytest.mark.slow
@pytest.mark.parametrize("source", SWEEP, ids=label)
def test_every_rewriting_has_its_known_effect(source):
    assert original(source).has_verdict and original(source).result.status != "infeasible"
    variants = list(filter(None, (rewritten(original(source), name, label(source), SEED) for name in REWRITINGS)))
    assert variants
    if found := list(filter(None, map(violation, variants))):
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize(
    ("keys", "expectation", "words"),
    [
        ({}, {"bound": 1200.01}, "beats"),
        ({}, {"attained": 1199.99}, "a feasible policy gives"),
        ({"revenues": {"sales": "2000*T"}}, {"bound": 799.99}, "beats"),
        ({"revenues": {"sales": "2000*T"}}, {"attained": 800.01}, "a feasible policy gives"),
        ({}, {"status": "unbounded"}, "the original is unbounded"),
        ({"constraints": {"long": "T >= 2", "small": "I(0) <= 10"}}, {"attained": 1200}, "it is infeasible"),
        ({"costs": {"setup": "A"}}, {"bound": 1200}, "beats"),
    ],
    ids=["lower cost", "higher cost", "higher profit", "lower profit", "status", "infeasible", "witness"],
)
def test_a_contradiction_is_reported(keys, expectation, words):
    assert words in violation(Variant("none", equations(**keys), **expectation))


def test_a_violation_comes_with_a_file_and_a_command_that_reproduce_it(cli, write):
    text = violation(Variant("T fixed", equations(), {"T": 0.5}, attained=1200))
    write("variant.toml", text)
    assert tomllib.loads(text) == equations()
    command = text.splitlines()[0].removeprefix("# lotwise ").split()
    assert cli(*command, "--json").json["objective"] == pytest.approx(100 / 0.5 + 3600 * 0.5)
