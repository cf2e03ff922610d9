"""The ladders of meshes on which policies are simulated, from a sketch to a check."""

from dataclasses import dataclass
from functools import cached_property

from ..toolkit.mesh import Crowded, Mesh, Tapered
from .description import Description

SINGULAR_EDGE = 1e-200


@dataclass(frozen=True)
class Care:
    """Meshes to try in turn, as (panels, nodes), and the estimated error at which one is accepted.

    The estimate is the size of the highest modes. The true error of an integral is nearer to its square.
    Where rates oscillate, the `seasonal` rungs take the place of those that are as large.
    """

    ladder: tuple[tuple[int, int], ...]
    tolerance: float
    seasonal: tuple[tuple[int, int], ...] = ()

    def meshes(self, description: Description) -> list[Mesh]:
        """A single panel is plain, and serves smooth rates only. A singular rate needs nodes far nearer the ends."""
        meshes = self._singular if description.singular else self._smooth
        if not (self.seasonal and description.seasons):
            return meshes
        return [x for x in meshes if x.panels < self.seasonal[0][0]] + self._tapered[description.singular]

    @cached_property
    def _smooth(self) -> list[Mesh]:
        return [Crowded(*rung) if rung[0] > 1 else Mesh(*rung) for rung in self.ladder]

    @cached_property
    def _singular(self) -> list[Mesh]:
        """The crowding has high modes of its own, which on the first mesh have to stay well within the tolerance."""
        ladder: list[Mesh] = [Crowded(2 * n, nodes, edge=SINGULAR_EDGE) for n, nodes in self.ladder if n > 1]
        return ladder or [Crowded(7, 8, edge=1e-30)]

    @cached_property
    def _tapered(self) -> dict[bool, list[Mesh]]:
        return {
            False: [Tapered(*rung) for rung in self.seasonal],
            True: [Tapered(*rung, edge=SINGULAR_EDGE) for rung in self.seasonal],
        }


SKETCH = Care(((1, 8),), 0.05, ((32, 8), (160, 8), (800, 8)))  # for finding starts
ROUGH = Care(((1, 10), (8, 10), (32, 14)), 1e-4, ((32, 14), (128, 14), (320, 14), (800, 14)))  # for comparing policies
EXACT = Care(((8, 16), (32, 16), (128, 16), (400, 16)), 1e-8, ((64, 16), (256, 16), (1280, 16)))  # for checks
