"""The largest value of a formula in a stretch, which may lie between the nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..language.tree import Node
from ..toolkit.mesh import gauss
from .stepping import Stretch

FINE = 401  # points in a panel; a parabola through three of them finds a top to about 1e-10


@cache
def _from_nodes(nodes: int, overlap: float) -> tuple[np.ndarray, np.ndarray]:
    """From the values at a panel's nodes: those of their polynomial at equal steps, and its slopes at the two ends."""
    to_modes = np.linalg.inv(legendre.legvander(2 * gauss(nodes)[0] - 1, nodes - 1))
    slopes = legendre.legvander([-1, 1], nodes - 2) @ legendre.legder(np.eye(nodes))
    return legendre.legvander((1 + overlap) * np.linspace(-1, 1, FINE), nodes - 1) @ to_modes, slopes @ to_modes


def summit(stretch: Stretch, formula: Node) -> tuple[np.ndarray, np.ndarray]:
    """The largest value in each lane, and the larger of those at the ends."""
    mesh, values = stretch.mesh, stretch.nodes(formula) + 0 * stretch.step
    first, last = (stretch.at(at_end)(formula) for at_end in (False, True))
    top, ends = values.max(0), np.fmax(first, last)
    inside = top > ends + 1e-12 * np.abs(ends)
    resampling, slopes = _from_nodes(mesh.nodes, 0.0 if mesh.panels == 1 else 0.005)
    if mesh.panels == 1:  # with no nodes crowded at the ends, it may turn between an end and the nearest node
        rising, noise = slopes @ values, 1e-9 * np.abs(top)
        inside |= ((rising[0] > noise) & (first >= last)) | ((rising[1] < -noise) & (last >= first))
    lanes = np.flatnonzero(inside & np.isfinite(top))
    if len(lanes):
        panels, each = values[:, lanes].reshape(mesh.panels, mesh.nodes, -1), np.arange(len(lanes))
        own = values[:, lanes].argmax(0) // mesh.nodes
        for shift in (0,) if mesh.panels == 1 else (-1, 0, 1):
            fine = panels[np.clip(own + shift, 0, mesh.panels - 1), :, each] @ resampling.T
            at = np.clip(fine.argmax(1), 1, FINE - 2)
            a, b, c = (fine[each, at + k] for k in (-1, 0, 1))
            vertex = b - (c - a) ** 2 / (8 * (a - 2 * b + c))
            top[lanes] = np.fmax(top[lanes], np.where(b >= np.maximum(a, c), vertex, np.nan))
    return np.fmax(top, ends), ends
