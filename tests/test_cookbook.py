"""Models that only the manual states, against costs that are derived by hand and minimised by SciPy."""

import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from support import ROOT

import lotwise
from lotwise.formulations.composed.keys import KEYS
from lotwise.formulations.toolkit.registry import find


def markdown_loss(reduced, markdown_time, length):
    """A unit sold at t takes exp(0.1 t) units of the lot, which are held for (exp(0.1 t) - 1)/0.1 in all."""

    def margin(t, price):
        return (900 * (1 - t / 2) - 30 * price) * (price - 4 * np.exp(0.1 * t) - np.expm1(0.1 * t) / 0.1)

    return (600 - quad(margin, 0, markdown_time, 16)[0] - quad(margin, markdown_time, length, reduced)[0]) / length


def learning_cost(lot):
    def time_to_make(units):
        return 0.0625 * ((50 + units) ** 0.9 - 50**0.9) / 0.9

    held = lot**2 / (2 * 12) - quad(time_to_make, 0, lot)[0]  # each unit waits from its making until its sale
    return (200 + 10 * time_to_make(lot) + 0.2 * held) / (lot / 12)


def remanufacturing_cost(length):
    def returns(level, inflow, time):
        return inflow / 0.2 + (level - inflow / 0.2) * np.exp(-0.2 * time)

    t1 = brentq(lambda t: returns(returns(0, 400, length - t), 400 - 3000, t), 0, length, xtol=1e-14)
    first, second = 3 * t1, length - 3 * t1  # the spans that remanufactured and new units serve
    good = 1000 * (first**2 * (1 - 1000 / 3000) + second**2 * (1 - 1000 / 2500)) / 2
    waiting = (400 * length - 3000 * t1) / 0.2  # what is lost, over the rate of loss
    return (230 + 4 * 3000 * t1 + 10 * 1000 * second + 3 * good + waiting) / length


def credit_cost(length):
    """The formula that the manual gives for its conventions."""
    charged = 3 * quad(lambda t: 1000 * (length - t), 0.1, max(0.1, length))[0]
    earned = 3 * quad(lambda t: 1000 * (0.1 - t), 0, min(0.1, length))[0]
    return (150 + 1000 * length**2 + charged - earned) / length


@pytest.mark.parametrize(
    ("page", "name", "cost", "start"),
    [
        (
            "cookbook/deterioration",
            "markdown",
            markdown_loss,
            {"reduced": 12, "markdown_time": 0.3, "cycle_length": 0.6},
        ),
        ("cookbook/production", "learning", learning_cost, {"Q": 100}),
        ("cookbook/stores", "remanufacturing", remanufacturing_cost, {"T": 1}),
        ("problem-files", "credit", credit_cost, {"cycle_length": 0.5}),
    ],
)
def test_a_model_has_the_optimum_of_its_own_derivation(page, name, cost, start):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    result = lotwise.load(tomllib.loads(re.search(rf"# {name}\.toml\n(.*?)```", text, re.DOTALL)[1])).solve()
    options = {"xatol": 1e-8, "fatol": 1e-9}
    truth = minimize(lambda x: cost(*x), list(start.values()), method="Nelder-Mead", options=options)
    assert result.objective == pytest.approx(truth.fun if result.sense == "min" else -truth.fun, rel=1e-8)
    assert [result.values[name] for name in start] == pytest.approx(truth.x, rel=1e-5)
    assert result.warnings == []


def test_every_key_and_option_is_explained_in_words():
    prose = (ROOT / "docs" / "problem-files.md").read_text(encoding="utf-8").partition("## All the keys")[0]
    options = [option for model in ("cycle", "horizon") for option in find(model).options]
    words = [key.partition(".")[2] for key in KEYS] + [x for option in options for x in (option.name, *option.choices)]
    assert [word for word in words if not re.search(rf'[`"]{word}\b', prose)] == []
