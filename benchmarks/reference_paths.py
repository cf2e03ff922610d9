"""Integrates one differential equation for many policies at once, over spans from 1e-40 to 1e14 and beyond.

Time is the span times the logistic function of u. Panels that are even in u crowd towards both ends, where rates are
infinite and where a long phase has its transients. A panel also ends wherever a formula switches.
SciPy's integrators take one policy at a time, which is too slow for a search.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from types import CodeType

import numpy as np
from numpy.polynomial import legendre
from reference_formulas import Names
from scipy.special import expit

PANEL_WIDTH = 1.4  # in u, out to where a tenth of a time unit is left. Problems are to have times of about 1.
LEAST_LEVEL = 1e-25  # stands for no stock, so that a demand of I^b can be divided by I^b
SAME_EDGE = 1e-9  # in u: a switch this close to a panel's end is on it
MOST_FLIPS = 12  # of one switch in one phase
NEWTON_STEPS = 12


@dataclass(frozen=True)
class Mesh:
    nodes: int  # in a panel
    tail: tuple[float, ...]  # where the outer panels end, in u beyond the even ones
    parts: int  # into which each panel is cut
    passes: int  # that place the switches on the stock
    tolerance: float  # of iterations, relative to the largest level


@dataclass(frozen=True)
class Equation:
    """A level that starts at `level` and has the slope `names(gone, left, level)["_slope"]`. Arrays are columns."""

    names: Callable[[np.ndarray, np.ndarray, np.ndarray], Names]
    span: np.ndarray
    level: np.ndarray
    feeds_back: bool  # whether the slope depends on the level


@dataclass(frozen=True)
class Path:
    equation: Equation
    edges: np.ndarray  # of the panels, in u
    knots: np.ndarray  # the level at each edge
    gone: np.ndarray  # at each node, as is all below
    left: np.ndarray
    weights: np.ndarray
    names: Names

    def integral(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values).sum(1, keepdims=True)


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1], and the matrix that integrates from -1 to each node."""
    nodes, weights = legendre.leggauss(count)
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return nodes, weights, legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T


def _edges(span: np.ndarray, mesh: Mesh) -> np.ndarray:
    reach = np.log1p(span) + 2
    even = reach * np.linspace(0, 1, 1 + int(np.ceil(reach.max() / PANEL_WIDTH)))
    half = np.hstack([even, reach + mesh.tail])
    cuts = half[:, :-1, None] + np.diff(half)[:, :, None] * np.arange(1, mesh.parts + 1) / mesh.parts
    half = cuts.reshape(len(span), -1)
    return np.hstack([-half[:, ::-1], 0 * span, half])


def _nodes(span: np.ndarray, edges: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each node the time gone, the time left, and time's derivative by the panel's own coordinate."""
    radius = np.diff(edges)[:, :, None] / 2
    u = edges[:, :-1, None] + radius * (1 + _gauss(mesh.nodes)[0])
    before, after = expit(u), expit(-u)
    gone, left, pace = ((span[:, :, None] * x).reshape(len(span), -1) for x in (before, after, radius * before * after))
    return gone, left, pace


def _cut(
    edges: np.ndarray, gone: np.ndarray, left: np.ndarray, names: Names, switches: Collection[CodeType]
) -> np.ndarray:
    """The edges with one more wherever a switch changes sign. Rows with fewer get panels of no width."""
    rows, added = np.arange(len(edges))[:, None], []
    for switch in switches:
        gap = np.broadcast_to(eval(switch, names), gone.shape)
        flips = ((gap[:, :-1] > 0) != (gap[:, 1:] > 0)) & np.isfinite(gap[:, :-1] + gap[:, 1:])
        if count := min(flips.sum(1).max(), MOST_FLIPS):
            at = np.argsort(~flips, axis=1, kind="stable")[:, :count]
            share = gap[rows, at] / (gap[rows, at] - gap[rows, at + 1])
            u = np.log(np.divide(*((1 - share) * x[rows, at] + share * x[rows, at + 1] for x in (gone, left))))
            new = flips[rows, at] & (np.abs(u[:, :, None] - edges[:, None]).min(2) > SAME_EDGE)
            added.append(np.where(new, u, edges[:, -1:])[:, new.any(0)])
    return np.sort(np.hstack([edges, *added]))


def _linear(a: np.ndarray, b: np.ndarray | None, first: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Solves y' = a + b y, for y at the nodes and at the edges."""
    _, weights, matrix = _gauss(count)
    rows, a = len(a), a.reshape(-1, count)
    if b is None:
        knots = np.cumsum(np.hstack([first, (a @ weights).reshape(rows, -1)]), axis=1)
        return (knots[:, :-1].reshape(-1, 1) + a @ matrix.T).reshape(rows, -1), knots
    b = b.reshape(-1, count)
    growth, exponent = np.exp(b @ matrix.T), b @ weights
    source, end_growth = a / growth, np.exp(exponent)
    gain, end_gain = growth * (source @ matrix.T), end_growth * (source @ weights)
    stiff = (exponent < -1) & np.isfinite(exponent)  # the integrating factor is too steep there, and collocation serves
    if stiff.any():
        sides = np.stack([np.ones_like(a[stiff]), a[stiff] @ matrix.T], axis=2)
        growth[stiff], gain[stiff] = np.linalg.solve(np.eye(count) - matrix * b[stiff, None], sides).transpose(2, 0, 1)
        onward = np.linalg.solve(matrix.T, weights)
        end_growth[stiff], end_gain[stiff] = 1 + (growth[stiff] - 1) @ onward, gain[stiff] @ onward
    levels = [first[:, 0]]
    for factor, term in zip(end_growth.reshape(rows, -1).T, end_gain.reshape(rows, -1).T):
        levels.append(factor * levels[-1] + term)
    knots = np.array(levels).T
    return (growth * knots[:, :-1].reshape(-1, 1) + gain).reshape(rows, -1), knots


def _vanishing_power(equation: Equation) -> float:
    """The b of a slope that goes like the level to the power b as the level vanishes. Usually it is 0."""
    half = equation.span / 2
    slopes = equation.names(half, half, np.array([[1e-100, 1e-90]]) + 0 * half)["_slope"]
    powers = np.log10(slopes[:, 1] / slopes[:, 0]) / 10
    powers = powers[(powers > 0.01) & (powers < 0.9)]
    return float(np.median(powers)) if len(powers) else 0.0


def _solve(equation: Equation, edges: np.ndarray, mesh: Mesh) -> Path:
    """Newton's method on the whole path, for y = level^(1 - b), which is regular where the level vanishes."""
    gone, left, pace = _nodes(equation.span, edges, mesh)
    power = 1 - _vanishing_power(equation) if equation.feeds_back else 1.0

    def level(y: np.ndarray) -> np.ndarray:
        return np.maximum(y, 0) if power == 1 else np.maximum(y, LEAST_LEVEL) ** (1 / power)

    def slope(y: np.ndarray) -> np.ndarray:
        levels = level(y)
        rate = pace * equation.names(gone, left, levels)["_slope"]
        return rate if power == 1 else power * rate * levels ** (power - 1)

    first = equation.level**power
    y, knots = _linear(slope(first), None, first, mesh.nodes)
    if equation.feeds_back:
        rate = slope(y)
        for _ in range(NEWTON_STEPS):
            step = 1e-6 * np.abs(y) + LEAST_LEVEL
            b = (slope(y + step) - rate) / step
            a = rate - b * y
            y, knots = _linear(a, b, first, mesh.nodes)
            rate = slope(y)
            unsettled = (np.abs(rate - a - b * y) / (1 + np.abs(b))).sum(1) > mesh.tolerance * np.abs(knots).max(1)
            if not unsettled.any():
                break
        y[unsettled], knots[unsettled] = np.nan, np.nan
    weights = pace * np.tile(_gauss(mesh.nodes)[1], edges.shape[1] - 1)
    knots = np.sign(knots) * np.abs(knots) ** (1 / power)
    return Path(equation, edges, knots, gone, left, weights, equation.names(gone, left, level(y)))


def trace(equation: Equation, mesh: Mesh, switches: Collection[CodeType]) -> Path:
    edges = _edges(equation.span, mesh)
    if switches:  # those on time alone can be placed before the level is known
        gone, left, _ = _nodes(equation.span, edges, mesh)
        edges = _cut(edges, gone, left, equation.names(gone, left, np.nan * equation.span), switches)
    return refined(_solve(equation, edges, mesh), mesh, switches, {})


def refined(path: Path, mesh: Mesh, switches: Collection[CodeType], known: Names) -> Path:
    """The path on panels that end at these switches too. They may use the names in `known`."""
    for _ in range(mesh.passes if switches else 0):
        edges = _cut(path.edges, path.gone, path.left, path.names | known, switches)
        if edges.shape == path.edges.shape:
            break
        path = _solve(path.equation, edges, mesh)
    return path
