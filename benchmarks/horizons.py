"""Two finite horizons as a researcher would solve them without lotwise: costs derived by hand, optimised by SciPy.

Each function returns the least cost with m cycles. It makes no check, and does not look for a second optimum.
"""

import numpy as np
from scipy.optimize import minimize, minimize_scalar, newton


def declining(
    m: int,
    initial_demand: float,
    decline_rate: float,
    deterioration_rate: float,
    horizon_length: float,
    holding_cost: float,
    shortage_cost: float,
    unit_cost: float,
    setup_cost: float,
) -> float:
    """declining-horizon on its arithmetic schedule. The stock-out times follow from their first-order conditions."""
    decline, decay, carrying = decline_rate, deterioration_rate, holding_cost + deterioration_rate * unit_cost

    def cost(shortening: float) -> float:
        lengths = horizon_length / m * (1 - shortening * np.linspace(-1, 1, m) * (m > 1))
        starts = np.cumsum(lengths) - lengths
        lasts = newton(
            lambda s: carrying * np.expm1(decay * s) / decay - shortage_cost * (lengths - s),
            lengths,
            lambda s: carrying * np.exp(decay * s) + shortage_cost,
        )
        lasts = np.append(np.ravel(lasts)[:-1], lengths[-1])
        waits = lengths - lasts
        held = (np.expm1((decay - decline) * lasts) / (decay - decline) + np.expm1(-decline * lasts) / decline) / decay
        short = np.exp(-decline * lasts) * (waits + np.expm1(-decline * waits) / decline) / decline
        return initial_demand * np.exp(-decline * starts) @ (carrying * held + shortage_cost * short)

    return m * setup_cost + minimize_scalar(cost, bounds=(-1, 1), method="bounded").fun


def linear_trend(m: int, trend: float, setup: float, holding: float) -> float:
    """linear-trend over a horizon of 1, in the cycles' lengths, from equal cycles and with numerical derivatives."""

    def cost(logs: np.ndarray) -> float:
        lengths = np.exp(logs) / np.exp(logs).sum()
        starts = np.cumsum(lengths) - lengths
        return m * setup + holding * trend * (starts * lengths**2 / 2 + lengths**3 / 3).sum()

    return minimize(cost, np.zeros(m), method="L-BFGS-B", options={"ftol": 1e-10, "gtol": 1e-7}).fun
