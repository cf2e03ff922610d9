"""Bounding the models that the local search solved. They are all that a hand-written formulation has."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Formulation, Start

from ..answer import Answer
from ..attempts import Attempt, Settings, attempt
from ..models import instances
from ..nlp.program import Instances, Program
from ..progress import Meter
from ..solvers import Choice
from .bounding import GAP, Evidence, bound


def bound_solved(
    formulation: Formulation,
    answer: Answer,
    trusted: bool,
    choices: Sequence[Choice],
    settings: Settings,
    deadline: float,
    meter: Meter,
) -> Evidence:
    """What the formulation knows of its own region and least objective counts only if it is `trusted`."""
    assert answer.best
    evidence, p = Evidence(answer.best), answer.p
    models = [answer.best, *(job.best for job in answer.jobs if job.best and job.best is not answer.best)]
    if unlisted := _unlisted(formulation, answer, trusted):
        at = ", ".join(f"{name} = {answer.result.values[name]}" for name in unlisted)
        evidence.doubts.append(f"it covers {at} only")
        models = models[:1]
    for tried in models:
        m, leads = tried.start.shape.m, tried is answer.best
        if not leads and trusted and m and formulation.least_objective(p, m) >= evidence.merit:
            continue
        if not formulation.covers_all(tried.start.shape):
            evidence.doubts.append("it covers one case of the switches only")
        meter.describe(f"m = {m}" if m else "")
        region = formulation.region(p, evidence.best.objective) if trusted else {}
        run = bound(*_confined(p, tried, region), choices, settings, deadline, None if leads else evidence.merit)
        run.admits_best = leads and run.bound <= evidence.below(-GAP)
        evidence.runs.append(run)
        meter.advance()
        if run.point:
            evidence.offer(_polished(formulation, p, tried, run.point))
    evidence.region = evidence.runs[0].region
    return evidence


def _unlisted(formulation: Formulation, answer: Answer, trusted: bool) -> list[str]:
    """The whole numbers that have values which no solved model stands for."""
    tried, pinned = answer.enumeration, dict(answer.jobs[0].shape.pins)
    names = [x.name for x in formulation.whole if x.name not in pinned] if isinstance(formulation, Described) else []
    if tried is None:
        return []
    if formulation.horizon and not names and tried.complete and None not in tried.objectives.values() and trusted:
        return []
    return list(dict.fromkeys([*tried.names, *names]))


def _confined(
    p: SimpleNamespace, tried: Attempt, region: Mapping[str, tuple[float | None, float | None]]
) -> tuple[Program, Instances]:
    """A copy of the attempt's model at its solution, confined to the region."""
    original = tried.program
    assert original is not None
    numbers = instances(original, p, [tried.start])
    for parameter, value in zip(original.parameters, numbers.inputs[0].tolist()):
        parameter.value = value
    original.load(tried.x)
    model = original.model.clone()
    model.lotwise_region = pyo.ConstraintList()
    for name, (low, high) in region.items():
        for item in model.component(name).values() if model.component(name) is not None else ():
            if item.is_variable_type() and not item.fixed:
                item.setlb(max((x for x in (low, item.lb) if x is not None), default=None))
                item.setub(min((x for x in (high, item.ub) if x is not None), default=None))
            elif not item.is_fixed():
                model.lotwise_region.add((low, item, high))
    program = Program(model)
    sizes = {variable.name: size for variable, size in zip(original.variables, numbers.x_scale[0])}
    x = program.current_point()
    scale = np.maximum(np.abs(x), [sizes.get(variable.name, 1.0) for variable in program.variables])
    return program, program.instances(program.current_numbers()[None], x[None], scale[None])


def _polished(formulation: Formulation, p: SimpleNamespace, tried: Attempt, point: dict[str, float]) -> Attempt:
    """The local optimum next to a global solver's point."""
    program = tried.program
    assert program is not None
    values = tried.start.values | {
        component.name.removesuffix("_"): np.array([point.get(v.name, v.value or 0.0) for v in component.values()])
        for component in program.model.component_objects(pyo.Var)
        if any(v.name in point for v in component.values())
    }
    start = Start(tried.start.shape, values, tried.start.scales)
    polish = Settings("bonmin") if program.integer.any() else Settings(newton_first=True)
    return attempt(formulation, program, [p], [start], polish)[0]
