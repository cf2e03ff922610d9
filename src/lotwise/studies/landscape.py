"""The simulated objective around an optimum, for a curve or a contour."""

from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.dynamics import Accuracy
from lotwise.formulations.toolkit.mesh import Clustered, Mesh
from lotwise.formulations.toolkit.simulation import Run
from lotwise.solve.result import Result, course_of
from lotwise.solve.search.given import objectives_at

PLOTTING = Accuracy([Mesh(1, 10), Clustered(12, 10)], 1e-3)
REACH = 0.4  # how far each variable moves, relatively


@np.errstate(all="ignore")
def landscape(result: Result) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Axes for the first and last independent variables, and the objective on their grid; nan where infeasible."""
    formulation, p, best = course_of(result)
    free = [name for name in formulation.independent if name not in formulation.whole_numbers]
    names = list(dict.fromkeys(free[:1] + free[-1:]))
    steps = np.linspace(-REACH, REACH, 61 if len(names) == 1 else 21)
    times = [value.name for value in formulation.values if value.unit == "time" and value.name in formulation.policy]
    longest = max((abs(best[name]) for name in times), default=0)
    sizes = {
        name: abs(best[name]) if abs(best[name]) > 1e-9 * longest else (name in times and longest) or 1
        for name in names
    }
    axes = {name: best[name] + sizes[name] * steps for name in names}
    grid = dict(zip(names, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij"))))
    if isinstance(formulation, Described):
        held = {name: np.full(steps.size ** len(names), best[name]) for name in free}
        return axes, objectives_at(formulation, p, best, held | grid).reshape([len(steps)] * len(names))
    rows, stretch = len(grid[names[0]]), grid[names[-1]] / best[names[-1]]
    follow = [name for name in formulation.policy if name not in formulation.independent]
    x = {name: best[name] * (stretch if name in times else np.ones(rows)) for name in formulation.policy} | grid

    def simulate(policy: dict[str, np.ndarray]) -> Run:
        return formulation.simulate(p, SimpleNamespace(**policy), rows, PLOTTING)

    def gaps(run: Run) -> np.ndarray:
        return np.nan_to_num(np.stack([balance.excess[0] for balance in run.balances], -1), posinf=0, neginf=0)

    run, step = simulate(x), 1e-6 * max(best[name] for name in formulation.policy if name in times or not times)
    for _ in range(7 if follow else 0):  # Newton's method on the stock balances
        slopes = np.stack([(gaps(simulate(x | {name: x[name] + step})) - gaps(run)) / step for name in follow], -1)
        moves = (np.linalg.pinv(slopes) @ gaps(run)[..., None])[..., 0]
        x |= {name: x[name] - np.clip(move, -2e5 * step, 2e5 * step) for name, move in zip(follow, moves.T)}
        run = simulate(x)
    conditions = formulation.conditions(p, SimpleNamespace(**x), run)
    feasible = (run.violations(conditions)[:, 0] < 1e-3).all(0)
    objective = np.where(feasible, sum(formulation.terms(run).values()), np.nan)
    return axes, objective.reshape([len(steps)] * len(names))
