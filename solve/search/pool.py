"""Every policy that a search has simulated. Most are rough, and one is made exact only when it could matter."""

import numpy as np

from lotwise.formulations.phased.simulation import EXACT, ROUGH

from .space import SKETCHED, Policies, Space, State
from .tolerances import beats

REFINED_AT_ONCE = 8


class Pool:
    def __init__(self, space: Space) -> None:
        self.space, self._parts = space, [Policies.none(len(space.variables))]

    def add(self, *policies: Policies) -> None:
        self._parts += policies

    @property
    def all(self) -> Policies:
        if len(self._parts) > 1:
            self._parts = [Policies.joined(self._parts)]
        return self._parts[0]

    def better_than(self, merit: float, size: float, refine: bool = True) -> Policies | None:
        """The best policy that beats this merit when it is simulated exactly."""
        known = self.all
        while True:
            winning = np.flatnonzero(beats(known.merit, merit, size) & (known.exact | refine))
            leading = winning[np.argsort(known.merit[winning], kind="stable")[:REFINED_AT_ONCE]]
            if not len(leading) or known.exact[leading[0]]:
                return known[leading[:1]] if len(leading) else None
            rough = leading[~known.exact[leading]]
            known[rough] = self.space.score(known.x[:, rough], EXACT)

    def refine_unknown(self, merit: float, size: float) -> None:
        """Simulate again, with ever more care, the unknown policies that seem to beat this merit."""
        known = self.all
        for care, most in ((ROUGH, None), (EXACT, 4 * REFINED_AT_ONCE)):
            seeming = (known.state == State.UNKNOWN) & (known.violation <= SKETCHED) & beats(known.cost, merit, size)
            columns = np.flatnonzero(seeming)[np.argsort(known.size[seeming])][:most]
            known[columns] = self.space.score(known.x[:, columns], care, goal=merit)


def best_of_each(policies: Policies, keys: np.ndarray) -> Policies:
    """The best feasible policy for each distinct column of `keys`, the best first."""
    order = np.argsort(policies.merit, kind="stable")[: np.count_nonzero(np.isfinite(policies.merit))]
    return policies[order[np.sort(np.unique(keys[..., order], return_index=True, axis=-1)[1])]]
