"""Variables that make no difference to the objective, as after a forgotten boundary condition."""

import numpy as np

from lotwise.formulations.phased.simulation import ROUGH

from .lines import FAR, NEAR, stepped
from .space import Aims, Policies, Space

CLEARLY_WORSE = 1e-3  # a policy that costs this share more is a second opinion on what makes a difference
STEPS = np.r_[NEAR[1::3], FAR[::2], -NEAR[1::3], -FAR[::2]]


@np.errstate(all="ignore")
def idle(space: Space, centre: np.ndarray) -> tuple[list[str], Policies]:
    """The variables that can move by far while all the others stay, and never change the objective.

    With them come the policies that were simulated.
    """
    rows, times = np.flatnonzero(~space.integer), np.flatnonzero(space.times)
    steps = np.kron(np.eye(len(centre))[:, rows], STEPS)
    x = stepped(space, np.repeat(centre, steps.shape[1], 1), steps)
    for row, following in zip(times, times[1:]):  # a time moves between its neighbours
        shares, both = np.linspace(0.02, 0.98, len(STEPS)), centre[row] + centre[following]
        x[np.ix_([row, following], steps[row] != 0)] = both * np.array([shares, 1 - shares])
    x = np.hstack([centre, x])
    scored = space.score(x, ROUGH, Aims.plain(x, np.ones(x.shape, bool)), -np.inf)
    values = np.array([space.names(scored.x)[variable.name] for variable in space.variables]).reshape(x.shape)
    scale = np.where(space.times[:, None], centre[times].sum(), np.abs(centre - space.origin))
    gaps, level = np.abs(values - values[:, :1]), np.abs(scored.merit - scored.merit[0]) <= 1e-13 * scored.size[0]
    alone = (gaps > 0.01 * scale) & ((gaps > 1e-12 * scale).sum(0) == 1) & np.isfinite(scored.merit)
    return list(space.named((alone.sum(1) > 3) & (level | ~alone).all(1))), scored


def idle_elsewhere(space: Space, names: list[str], best: Policies, seen: Policies) -> list[str]:
    """Of the variables that are idle at the best policy, those that are idle at some worse ones too."""
    worse = np.flatnonzero(np.isfinite(seen.merit) & (seen.merit > best.merit[0] + CLEARLY_WORSE * best.size[0]))
    others = worse[np.argsort(seen.merit[worse])]
    centres = space.score(seen.x[:, others[:: max(len(others) // 8, 1)][:3]], ROUGH)
    for column in np.flatnonzero(np.isfinite(centres.merit)) if names else ():
        still, _ = idle(space, centres.x[:, [column]])
        names = [name for name in names if name in still]
    return names
