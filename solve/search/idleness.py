"""Variables that make no difference to the objective, as after a forgotten boundary condition."""

import numpy as np

from lotwise.formulations.phased.simulation import ROUGH

from .challenge import elsewhere, ladder, rays
from .space import Policies, Space

CLEARLY_WORSE = 1e-3  # a policy that costs this share more is a second opinion on what makes a difference


def idle(space: Space, centre: Policies, policies: Policies) -> list[str]:
    """The variables that were moved alone and never changed the objective."""
    feasible, names = np.isfinite(policies.merit), []
    level = np.abs(policies.merit - centre.merit[0]) <= 1e-13 * centre.size[0]
    values, own = (
        np.array([space.names(x)[variable.name] for variable in space.variables]) for x in (policies.x, centre.x)
    )
    gaps, distances = np.abs(values - own), np.abs(own - space.origin)
    moved = gaps > 1e-12 * distances
    for row, variable in enumerate(space.variables):
        alone = feasible & (gaps[row] > 0.01 * distances[row]) & (moved.sum(0) == 1)
        if alone.sum() > 3 and level[alone].all():
            names.append(variable.name)
    return names


def idle_elsewhere(space: Space, names: list[str], best: Policies, seen: Policies) -> list[str]:
    """Of the variables that are idle at the best policy, those that are idle at some worse ones too."""
    worse = np.flatnonzero(np.isfinite(seen.merit) & (seen.merit > best.merit[0] + CLEARLY_WORSE * best.size[0]))
    others = worse[np.argsort(seen.merit[worse])]
    for lane in others[:: max(len(others) // 8, 1)][:3]:
        centre = space.score(seen.x[:, [lane]], ROUGH)
        if np.isfinite(centre.merit[0]):
            _, around = rays(space, centre.x, centre.merit[0], ladder(space), elsewhere(space, centre.x))
            still = idle(space, centre, around)
            names = [name for name in names if name in still]
    return names
