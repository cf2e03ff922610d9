"""A subclass of Formulation that is given to `load` itself, as in a notebook or a script."""

import math
import pickle
import subprocess
import sys
import threading

import pyomo.environ as pyo
import pytest
from support import EXAMPLE

import lotwise
from lotwise.core.loaded import LoadedProblem
from lotwise.core.reading import read_problem
from lotwise.formulations import Formulation
from lotwise.formulations.power_demand import PowerDemand
from lotwise.reports.page import page


def optimum(setup_cost):
    return math.sqrt(2 * setup_cost * 80 * 0.08 * (1 - 80 / 110)) + 0.5 * 80 * 0.12 / 0.88


def run_cell(old="", new="", **variables):
    """The example's class as a notebook holds it: in no file, and under no name that can be imported."""
    names = {"__name__": "__main__", **variables}
    exec(compile(EXAMPLE.read_text().replace(old, new), "<cell>", "exec"), names)
    return names


def load(cell):
    return lotwise.load("imperfect-epq", formulation=cell["ImperfectEpq"])


def test_a_notebooks_class_is_solved_and_studied():
    problem = load(run_cell())
    assert problem.solve().objective == pytest.approx(optimum(4))
    assert problem.replace(K=9, variant="exact").solve().objective == pytest.approx(optimum(9))
    assert problem.sensitivity(["K"], [50])["objective"].tolist() == pytest.approx([optimum(6)])
    assert problem.batch(grid={"K": [2, 6]}, jobs=2)["objective"].tolist() == pytest.approx([optimum(2), optimum(6)])


def test_a_notebooks_class_is_reported_and_audited(write):
    kind = run_cell()["ImperfectEpq"]
    text = page(LoadedProblem(*read_problem("imperfect-epq", formulation=kind)))
    assert f"{optimum(4):.8g}" in text
    assert "<code>ImperfectEpq</code>" in text
    claims = write("claims.toml", f'problem = "imperfect-epq"\n[[claims]]\nfigures.objective = {optimum(4):.5f}')
    assert [claim.verdict for claim in lotwise.audit(claims, formulation=kind).claims] == ["reproduced"]


def test_a_scripts_problem_and_result_open_in_a_process_that_never_saw_the_class(write):
    script = """
import pickle, sys, lotwise
problem = lotwise.load("imperfect-epq", formulation=ImperfectEpq)
sys.stdout.buffer.write(pickle.dumps((problem.replace(K=9), problem.solve())))
"""
    path = write("script.py", EXAMPLE.read_text() + script)
    problem, result = pickle.loads(subprocess.run([sys.executable, path], capture_output=True, check=True).stdout)
    assert problem.solve().objective == pytest.approx(optimum(9))
    assert result.trajectory()["stock"].max() == pytest.approx(result.values["max_stock"])


def test_unpickling_leaves_the_class_reading_the_notebooks_variables():
    cell = run_cell("m.t1 <= m.cycle_length", "m.t1 <= LONGEST", LONGEST=1.0)
    assert pickle.loads(pickle.dumps(load(cell))).solve().values["t1"] == pytest.approx(1)
    cell["LONGEST"] = 0.5
    assert load(cell).solve().values["t1"] == pytest.approx(0.5)
    assert load(cell).batch(grid={"K": [4]}, jobs=2)["t1"].tolist() == pytest.approx([0.5])


def test_a_subclass_takes_the_place_of_its_parent_in_its_own_problem_only():
    class Capped(PowerDemand):
        def build(self, p, shape):
            model = super().build(p, shape)
            model.cap = pyo.Constraint(expr=model.cycle_length <= 20)
            return model

    problem = lotwise.load("power-demand", formulation=Capped)
    assert problem.batch(grid={"h": [0]}, jobs=2)["objective"].tolist() == pytest.approx([100 / 20])
    assert lotwise.load("power-demand").batch(grid={"h": [0]})["status"].tolist() == ["unbounded"]


def test_a_class_that_cannot_be_pickled_is_solved_but_not_sent():
    problem = load(
        run_cell("m = new_model(self.name, p)", "m = LOCK and new_model(self.name, p)", LOCK=threading.Lock())
    )
    assert problem.solve().objective == pytest.approx(optimum(4))
    with pytest.raises(lotwise.InputError, match="ImperfectEpq uses something that cannot go to another process"):
        problem.batch(grid={"K": [2, 6]}, jobs=2)


def test_a_mistake_in_a_class_is_reported_with_its_line():
    line = EXAMPLE.read_text().partition("m.t1 <= m.cycle_length")[0].count("\n") + 1
    with pytest.raises(lotwise.InputError, match=f"<cell>, line {line}: AttributeError"):
        load(run_cell("m.t1 <= m.cycle_length", "m.t9 <= 1")).solve()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (PowerDemand, 'the model is "cycle", but the class PowerDemand has name = "power-demand"'),
        (PowerDemand({}), "a subclass of Formulation itself"),
        (dict, "a subclass of Formulation itself"),
        (type("Nameless", (Formulation,), {}), "Nameless has no name"),
        (type("Empty", (Formulation,), {"name": "empty"}), "Empty lacks the methods build, guesses, phases"),
    ],
)
def test_a_class_that_cannot_serve_is_refused(given, message):
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.load("eoq", formulation=given)
