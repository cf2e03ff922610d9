"""When no simulated policy was feasible: where a solver should start, and the evidence that none is."""

from collections.abc import Mapping

import numpy as np

from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.simulation import SKETCH, Simulation
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt
from ..check import TOLERANCE
from .branching import Tree
from .space import Policies, Space, State

MOST_CASES = 12


def _sketch(space: Space, seen: Policies) -> Simulation:
    return space.simulation(seen.x[:, :2048], SKETCH.meshes(space.description)[0])


@np.errstate(all="ignore")
def nearest_to_feasible(formulation: Described, space: Space, seen: Policies) -> Policies:
    """The policies that break the least, in all and in each case. Raises InputError if no policy has a value."""
    broken = np.flatnonzero((seen.state == State.INFEASIBLE) & np.isfinite(seen.violation))
    run = _sketch(space, seen)
    if not len(broken) and not all(np.isfinite(term).any() for term in run.terms().values()):
        formulation.refuse_undefined(run)
    # Of those that are equally far from feasible, the cheapest have the most ordinary sizes.
    order = broken[np.lexsort((seen.size[broken], np.round(np.log10(seen.violation[broken]))))]
    by_case = order[np.sort(np.unique(seen.case[order], return_index=True)[1])][:MOST_CASES]
    return seen[list(dict.fromkeys([*order[:3], *broken[np.argsort(seen.size[broken])][:2], *by_case]))]


@np.errstate(all="ignore")
def infeasibility(space: Space, seen: Policies, attempts: list[Attempt], trees: Mapping[Shape, list[Tree]]) -> str:
    """Why no policy is feasible, if the input or a solver shows that. A sample that met none does not."""
    if np.isfinite(seen.merit).any():
        return ""
    run, description = _sketch(space, seen), space.description
    broken = np.asarray((run.worst(run.conditions) > TOLERANCE)[:, run.error < 1].all(1))
    never = [relation for relation, always in zip(description.relations, broken) if always]
    given = [x for x in never if not (description.varies(x.left) or description.varies(x.right))]
    ended = [tried for tried in attempts if tried.status == "infeasible"]
    relaxed = [tree for own in trees.values() for tree in own]
    if not (given or (any(tree.infeasible for tree in relaxed) if relaxed else ended)):
        return ""
    if any(tree.open_bound < np.inf for tree in relaxed) and not given:
        return ""
    if never:
        return (
            f"every one that was simulated breaks '{(given or never)[0].wording}'. "
            "Loosen the limits, fix fewer values, or check the signs"
        )
    return f"{ended[0].reason if ended else 'no whole numbers fit'}. Loosen the limits, or fix fewer values"
