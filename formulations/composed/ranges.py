"""Refusing rates that make no sense whatever the policy, from their values at times and stocks of every size."""

from collections.abc import Mapping

import numpy as np

from lotwise.errors import InputError

from ..language.evaluation import Array, Numeric
from .assumptions import SUMMED, Assumptions

SAMPLES = 2000
ROUNDING = 1e-9  # of a rate's largest value


def rates_at(assumptions: Assumptions, names: Mapping[str, Array], short: bool = False) -> dict[str, Array]:
    """The system's rates with stock on hand, or in a shortage. `names` has all else that they may name."""
    names = {**names, **({"I": 0.0, "age": 0.0} if short else {"wait": 0.0})}
    keys = ["demand", *(["shortage_demand", "backlog"] if short else ["production", "deterioration"])]
    rates, names["production"] = {}, 0.0
    for key in (f"system.{word}" for word in keys if f"system.{word}" in assumptions.nodes):
        node = assumptions.nodes[key]
        rates[key] = np.nan if SUMMED in node.names else Numeric(names)(node)
        names[key.removeprefix("system.").removeprefix("shortage_")] = rates[key]
    return {key: rate for key, rate in rates.items() if SUMMED not in assumptions.nodes[key].names}


def _samples(ranges: Mapping[str, tuple[float, float]], horizon: float | None) -> dict[str, Array]:
    rng = np.random.default_rng(0)

    def sizes(decades: float = 9) -> np.ndarray:
        return 10 ** rng.uniform(-decades, decades, SAMPLES)

    length = sizes() if horizon is None else horizon * np.minimum(sizes(3), 1)
    names = {"T": length, "t": (horizon or length) * rng.random(SAMPLES), "I": sizes()}
    names |= {"age": np.minimum(names["t"], length * rng.random(SAMPLES)), "wait": length * rng.random(SAMPLES)}
    for name, (low, high) in ranges.items():
        if np.isfinite(high - low):
            names[name] = low + (high - low) * np.where(
                rng.random(SAMPLES) < 0.5, rng.random(SAMPLES), np.minimum(sizes(), 1)
            )
        else:
            way = 1 if np.isfinite(low) else -1 if np.isfinite(high) else rng.choice([-1, 1], SAMPLES)
            names[name] = (low if np.isfinite(low) else high if np.isfinite(high) else 0) + way * sizes()
    return names


def _out_of_range(key: str, above: bool, where: str = "") -> InputError:
    mend = "a share from 0 to 1" if key == "system.backlog" else "0 or more"
    wrong = "is above 1" if above else "is negative"
    return InputError(f"{key} {wrong}{where}. Change it, or the ranges of the decisions, so that it is {mend}.")


@np.errstate(all="ignore")
def examine(
    assumptions: Assumptions, p: Mapping[str, Array], ranges: Mapping[str, tuple[float, float]], horizon: float | None
) -> None:
    """Raise InputError for a rate that is out of its range somewhere and well inside it nowhere.

    Over a horizon, a rate of the time alone must be in its range throughout.
    """
    names = {**p, **_samples(ranges, horizon)}
    if horizon is not None:
        names["t"] = np.linspace(0, horizon, SAMPLES + 2)[1:-1]
    stocked = rates_at(assumptions, names)
    for key, rate in (
        stocked if assumptions.pattern == "none" else rates_at(assumptions, names, True) | stocked
    ).items():
        rate = rate + np.zeros(SAMPLES)
        timed = horizon is not None and assumptions.nodes[key].names - p.keys() == {"t"}
        if timed and np.isnan(rate).any():
            raise InputError(
                f"{key} is not a number at t = {names['t'][np.isnan(rate).argmax()]:.4g}. Define it on all the horizon."
            )
        if np.isnan(rate).all():
            raise InputError(f"{key} is not a number in any cycle. Look for a log or a root of less than 0.")
        for above, room in [(False, rate), *([(True, 1 - rate)] if key == "system.backlog" else [])]:
            rounding = ROUNDING * (1 if key == "system.backlog" else np.abs(rate).max() if timed else 0)
            if (room < -rounding).any() and (timed or not (room > rounding).any()):
                raise _out_of_range(key, above, f" at t = {names['t'][room.argmin()]:.4g}" if timed else "")
    made, demanded = (stocked.get(f"system.{word}") for word in ("production", "demand"))
    if made is not None and demanded is not None and not np.any(made > demanded):
        raise InputError("system.production never exceeds demand. Raise it, or leave it out for instant delivery.")
