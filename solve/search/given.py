"""Whole policies from the values that a user gives: the others follow from the model's equations."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations, islice
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH
from lotwise.formulations.toolkit.mesh import Mesh

from . import sampling
from .completion import STEP, complete
from .space import Policies, Space

MET = 1e-7  # the residual below which an equation holds
MOST_TRIALS = 10  # choices among values that are more than enough


@np.errstate(all="ignore")
def completed(formulation: Described, p: SimpleNamespace, given: Mapping[str, float]) -> dict[str, float]:
    """The variables of the policy that has the `given` values, which may be those of definitions too.

    If they are more than enough, some of them settle the rest, and the simulation shows how well the others fit.
    """
    known = {name: value for name, value in given.items() if name in formulation.policy}
    missing = [name for name in formulation.policy if name not in given]
    if not missing:
        return known
    whole = {name: given[name] for name in formulation.whole_numbers if name in given}
    unsettled = InputError(
        f"the values given do not settle {', '.join(missing)}. Give these: {', '.join(formulation.independent)}."
    )
    if len(whole) < len(formulation.whole):
        raise unsettled
    times = {variable.name for variable in formulation.outline.variables if variable.after is not None}
    fixed = {name: value for name, value in known.items() if name not in times}
    plain = Space(formulation, p, fixed, (), mend=False)
    pins = sorted((name for name in given if name not in fixed), key=lambda name: name not in formulation.independent)
    wanted, nearest = max(len(plain.variables) - len(plain.relations), 0), None
    for names in islice(combinations(pins, wanted), MOST_TRIALS):
        space = Space(formulation, p, fixed, tuple((name, given[name]) for name in names), mend=False)
        policy, miss = _closest(space)
        if not miss <= MET:
            nearest = nearest or space.values(policy.x)
        elif _settled(space, policy):
            return space.values(policy.x) | known
    if nearest is None:
        raise unsettled
    return (times <= given.keys() and _at_given_times(plain, nearest | known)) or nearest | known


def _at_given_times(space: Space, values: dict[str, float]) -> dict[str, float] | None:
    """The other variables, if they can meet their equations with the times as they are. A phase may have no length."""
    others, x = ~space.times, sampling.wide(space)
    equations = [relation for relation in space.relations if space.involved(relation)[others].any()]
    x[space.times] = space.point(values)[space.times]
    if not equations:
        return None

    def residuals(mesh: Mesh, x: np.ndarray, _: np.ndarray) -> np.ndarray:
        run = space.simulation(x.reshape(len(x), -1), mesh)
        return np.reshape([c.excess / c.size for c in map(run.condition, equations)], (-1, *x.shape[1:]))

    for mesh in (ROUGH.meshes(space.description)[0], EXACT.meshes(space.description)[1]):
        every = np.ones((len(equations), x.shape[1]), bool)
        x, met = complete(space, partial(residuals, mesh), x, 1.0 * np.outer(others, every[0]), every, MET)
        if not met.any():
            return None
        x = x[:, met][:, :1]
    return values | dict(zip(space.named(others), x[others, 0].tolist()))


def _closest(space: Space) -> tuple[Policies, float]:
    """The best policy that meets the equations, and how far it misses them. One that is feasible comes first."""
    points = sampling.wide(space)
    for care in (SKETCH, ROUGH):
        sketched = space.score(points, care)
        misses = np.nan_to_num(_misses(space, sketched.x, care.meshes(space.description)[0]), nan=np.inf)
        order = np.lexsort((sketched.violation, sketched.merit, np.maximum(misses, 1e-3)))[:4]
        exact = space.score(sketched.x[:, order], EXACT)
        misses = np.nan_to_num(_misses(space, exact.x, EXACT.meshes(space.description)[1]), nan=np.inf)
        best = np.lexsort((exact.merit, np.maximum(misses, MET)))[0]
        if misses[best] <= MET:
            break
    return exact[[best]], float(misses[best])


def _misses(space: Space, x: np.ndarray, mesh: Mesh) -> np.ndarray:
    run = space.simulation(x, mesh)
    return run.worst([run.condition(equation) for equation in space.relations]).max(0, initial=0)


def _settled(space: Space, policy: Policies) -> bool:
    """Whether the equations leave no way to move. A phase that they shrink to nothing needs no settling."""
    lengths = policy.x[space.times]
    moving = ~space.times
    moving[space.times] = lengths[:, 0] > MET * lengths.sum()
    if not moving.any():
        return True
    steps = np.hstack([np.zeros((len(moving), 1)), STEP * np.eye(len(moving))[:, moving]])
    around = space.moved(np.repeat(policy.x, steps.shape[1], 1), steps)
    table = space.residuals(space.relations, around[..., None], EXACT.meshes(space.description)[0])[..., 0]
    slopes = np.nan_to_num(table[:, 1:] - table[:, :1], posinf=1, neginf=-1) / STEP
    return bool(np.linalg.matrix_rank(slopes, tol=1e-8) >= moving.sum())
