"""Gauss-Legendre meshes on [0, 1], for the simulation and for collocation."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

EDGE = 1e-130  # where a Clustered mesh begins


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, weights, the matrix that integrates from 0 to each node, and rows for the top Legendre modes."""
    nodes, weights = legendre.leggauss(count)
    to_modes = np.linalg.inv(legendre.legvander(nodes, count - 1))
    integrals = legendre.legvander(nodes, count) @ legendre.legint(np.eye(count), lbnd=-1) @ to_modes
    return (nodes + 1) / 2, weights / 2, integrals / 2, to_modes[-2:]


@dataclass(frozen=True)
class Mesh:
    """Equal panels of Gauss nodes in s, mapped to x = 1 - (1 - s**lead)**trail.

    A power above 1 crowds the nodes at that end, which tames a rate like x**-0.75 there.
    """

    panels: int
    nodes: int
    lead: int = 1
    trail: int = 1

    def warp(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and dx/ds."""
        inner = s**self.lead
        slope = self.trail * (1 - inner) ** (self.trail - 1) * self.lead * s ** (self.lead - 1)
        return -np.expm1(self.trail * np.log1p(-inner)), slope

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' positions x, and dx per unit of their panel's own coordinate."""
        s = (np.arange(self.panels)[:, None] + gauss(self.nodes)[0]) / self.panels
        x, slope = self.warp(s.ravel())
        return x, slope / self.panels

    @cached_property
    def weights(self) -> np.ndarray:
        """Of all the nodes, each in its panel's own coordinate."""
        return np.tile(gauss(self.nodes)[1], self.panels)

    @cached_property
    def rest(self) -> np.ndarray:
        """1 - x at the nodes, exact where it is tiny."""
        s = (np.arange(self.panels)[:, None] + gauss(self.nodes)[0]).ravel() / self.panels
        return (1 - s**self.lead) ** self.trail


class Clustered(Mesh):
    """The tanh-sinh map, from EDGE to 1 - 1e-13: it copes with any integrable power at the start."""

    def warp(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = np.arcsinh(np.log(EDGE) / np.pi), np.arcsinh(np.log(1e13) / np.pi)
        u = first + (last - first) * s
        odds = np.exp(np.pi * np.sinh(u))
        return odds / (1 + odds), odds / (1 + odds) ** 2 * np.pi * np.cosh(u) * (last - first)


@dataclass(frozen=True)
class Crowded(Mesh):
    """The tanh-sinh map, which comes within `edge` of both ends. It resolves what is steep or infinite there."""

    edge: float = 1e-18

    def warp(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = np.arcsinh(-np.log(self.edge) / np.pi)
        u = reach * (2 * s - 1)
        x, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(u))) for sign in (-1, 1))
        return x, x * rest * np.pi * np.cosh(u) * 2 * reach

    @cached_property
    def rest(self) -> np.ndarray:
        return self.points[0][::-1]


@dataclass(frozen=True)
class Tapered(Crowded):
    """Equal panels, for rates that oscillate, but for a few at each end that crowd towards it as tanh-sinh does."""

    def warp(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = np.log(-np.log(self.edge))
        whole = min(0.75 * self.panels, 16 * reach)  # the ends take an eighth of the panels, if that is enough
        middle, w = whole - 2 * reach, whole * np.minimum(s, 1 - s) - reach
        v = w - np.exp(-w) + np.exp(w - middle)
        near = (np.logaddexp(0, v) - np.logaddexp(0, v - middle)) / middle
        slope = (1 / (1 + np.exp(-v)) - 1 / (1 + np.exp(middle - v))) * (1 + np.exp(-w) + np.exp(w - middle))
        return np.where(s < 0.5, near, 1 - near), slope * whole / middle
