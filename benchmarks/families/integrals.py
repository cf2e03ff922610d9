"""Stock equations solved by hand, in forms that keep their digits in very short and very long phases."""

from collections.abc import Callable
from functools import lru_cache
from math import factorial

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import exprel

from .search import LONGEST

Number = float | np.ndarray

SERIES_BELOW, SERIES_TERMS = 0.1, 10  # the recurrence cancels near 0, where these terms are exact to rounding
HOPELESS_DECAY = 40  # a lot of which exp(-40) survives is never the best
FIRST_INSTANT, QUADRATURE_POINTS = 1e-20, 20_000


@np.errstate(divide="ignore", invalid="ignore")
def phi(order: int, z: Number) -> Number:
    """The exponential series without its first `order` terms, over z^order."""
    closed = exprel(z)
    if order == 1:
        return closed
    for k in range(1, order):
        closed = (closed - 1 / factorial(k)) / z
    series = np.polyval([1 / factorial(k + order) for k in reversed(range(SERIES_TERMS))], z)
    return np.where(np.abs(z) < SERIES_BELOW, series, closed)


def run_on(start: Number, inflow: Number, decay: float, length: Number) -> tuple[Number, Number]:
    """The last level and the area of I' = inflow - decay*I."""
    z = -decay * length
    return start * np.exp(z) + inflow * length * phi(1, z), start * length * phi(1, z) + inflow * length**2 * phi(2, z)


def run_out(demand: Number, decay: float, length: Number) -> tuple[Number, Number]:
    """The first level and the area of I' = -demand - decay*I, which ends at 0."""
    return demand * length * phi(1, decay * length), demand * length**2 * phi(2, decay * length)


def lasts(level: Number, demand: float, decay: float) -> Number:
    """How long I' = -demand - decay*I takes from `level` to 0."""
    return np.log1p(decay * level / demand) / decay


@lru_cache(maxsize=1)
def weibull(scale: float, shape: float, discount: float) -> Callable[[Number], tuple[Number, Number]]:
    """The first level and the discounted area of I' = -1 - scale*shape*t^(shape - 1)*I, by the time when it ends at 0.

    With g = scale*t^shape, the level is the integral of exp(g). Swapping the order of integration makes the area the
    integral of exp(g) times the running integral of exp(-g - discount*t). All are smooth in log t, whatever the shape.
    """
    last = min((HOPELESS_DECAY / scale) ** (1 / shape), LONGEST)
    logs = np.linspace(np.log(FIRST_INSTANT), np.log(last), QUADRATURE_POINTS)
    t = np.exp(logs)
    g = scale * t**shape

    def running(integrand: np.ndarray) -> Callable[[Number], np.ndarray]:
        return make_interp_spline(logs, integrand * t, k=5).antiderivative()

    level = running(np.exp(g))
    area = running(np.exp(g) * running(np.exp(-g - discount * t))(logs))

    def until(end: Number) -> tuple[Number, Number]:
        at = np.log(np.clip(end, FIRST_INSTANT, last))
        return np.where(end <= last, level(at), np.inf), np.where(end <= last, area(at), np.inf)

    return until
