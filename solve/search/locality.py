"""What the lines through a solution say about it: which policies are next to it, and what remains in doubt."""

import numpy as np

from ..wording import is_border
from .lines import ACROSS, END, Lines
from .optima import LocatedOptimum
from .space import Policies, Space, State
from .tolerances import LEVEL


@np.errstate(all="ignore")
def neighbourhood(space: Space, centre: Policies, lines: Lines) -> Policies:
    """The policies a small step away. From a bound no step is small by itself, so there it is all before a hill."""
    leaves_bound = ((lines.directions != 0) & np.isinf(space.logs(centre.x))).any(0)[:, None]
    unbroken = np.cumprod(np.isfinite(lines.merit), axis=1) > 0
    near = (lines.steps <= ACROSS) | (leaves_bound & unbroken & lines.before_hill(np.inf, LEVEL * centre.size))
    return lines.policies[(near & ~lines.directions[space.integer].any(0)[:, None]).ravel()]


def doubt_about(space: Space, optimum: LocatedOptimum, lines: Lines) -> str:
    shrinking = (-1.0 * space.times == lines.directions.T).all(1) & space.times.any()
    level = (np.abs(lines.merit - optimum.merit) <= LEVEL * optimum.size) & lines.arrived
    if (level | (lines.steps == END))[shrinking].all(1).any() or (
        shrinking.any() and not optimum.policy.x[space.times].any()
    ):
        return 'All the phases have shrunk to nothing. If the costs are those of one cycle, add per = "T".'
    across = (lines.steps >= ACROSS) & (lines.steps < 0.1)
    unseen = ((lines.state >= State.UNDEFINED) | ~across).all(1).any()
    free = np.count_nonzero(~space.integer) > len(optimum.attempt.prices) + sum(x.equal for x in space.relations)
    if any(map(is_border, optimum.attempt.prices)) and (unseen or (free and np.isinf(lines.merit[across]).all())):
        return "This optimum is on the border of its case, and the policies beyond could not be simulated."
    return ""
