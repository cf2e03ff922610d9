"""A whole policy from the values given: the rest follow from stock balance, by simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.simulation import Simulation
from lotwise.formulations.toolkit.formulation import Formulation, Values, one_row
from lotwise.formulations.toolkit.simulation import Condition, Run
from lotwise.solve.search.balances import balanced
from lotwise.solve.search.completion import STEP
from lotwise.solve.search.given import completed

Simulator = Callable[[np.ndarray], tuple[SimpleNamespace, Run, list[Condition]]]


@dataclass
class Policy:
    """A simulated policy. `conditions` includes one for each quantity that was given besides the policy's own."""

    values: Values
    run: Run | Simulation
    terms: dict[str, float]
    conditions: list[Condition]
    totals: dict[str, float]  # units over the cycle or the horizon, where the model tells them apart

    @property
    def objective(self) -> float:
        return sum(self.terms.values())


def spread(formulation: Formulation, given: Values) -> Values:
    """`given` with its entries such as `cycle_end[2]` gathered into arrays, nan where nothing is given."""
    values: Values = {name: x for name, x in given.items() if "[" not in name}
    if not formulation.horizon:
        if len(values) < len(given):
            raise InputError(f"{formulation.name} has no variable with an index. Leave out the brackets.")
        return values
    count = int(values["m"])
    for sequence in formulation.sequences:
        whole = np.atleast_1d(np.asarray(values.get(sequence.name, []), float))
        if len(whole) > count:
            raise InputError(f"{sequence.name} has {len(whole)} entries, and m is {count}. Give at most one a cycle.")
        values[sequence.name] = np.append(whole, np.full(count - len(whole), np.nan))
    for name in given.keys() - values.keys():
        stem, _, index = name.rstrip("]").partition("[")
        if not np.ndim(values.get(stem, 0)) or not index.isdigit() or not 1 <= int(index) <= count:
            raise InputError(f"there is no {name}. Only a cycle's times take an index, from 1 to m = {count}.")
        values[stem][int(index) - 1] = given[name]
    return values


@np.errstate(all="ignore")
def complete(formulation: Formulation, p: SimpleNamespace, given: Values, guess: Callable[[], Values]) -> Policy:
    """The policy that has the `given` values and best balances the stock. `guess` gives a policy to start from."""
    known = formulation.follow(p, given)
    if isinstance(formulation, Described):
        return _described(formulation, p, known)
    flat = {name: np.array(known.get(name, np.nan), float) for name in formulation.policy}
    unknown = [(name, index) for name, x in flat.items() for index in np.ndindex(x.shape) if np.isnan(x[index])]
    extras = {name: x for name, x in known.items() if name not in flat}

    def simulate(points: np.ndarray) -> tuple[SimpleNamespace, Run, list[Condition]]:
        """A row for each column of `points`."""
        x = {name: np.repeat(value[..., None], points.shape[1], -1) for name, value in flat.items()}
        for (name, index), row in zip(unknown, points):
            x[name][index] = row
        policy = SimpleNamespace(**vars(one_row(extras)), **x)
        run = formulation.simulate(p, policy, points.shape[1])
        found = formulation.measured(run)
        stated = [
            Condition(f"{name} is the {value:g} given", found[name] - value, max(abs(value), 1e-300))
            for name, value in extras.items()
            if name in found
        ]
        return policy, run, stated

    point = np.zeros(0)
    if unknown:
        first = _first_guess(formulation, flat, extras, guess())
        point = _settle(formulation, simulate, np.array([first[name][index] for name, index in unknown]), unknown)
    x, run, stated = simulate(point[:, None])
    values = extras | {name: getattr(x, name)[..., 0] for name in flat}
    values = {name: found[0] for name, found in formulation.measured(run).items()} | values
    terms = {name: float(term[0]) for name, term in formulation.terms(run).items()}
    return Policy(values, run, terms, formulation.conditions(p, x, run) + stated, formulation.totals(p, x, run))


def _described(formulation: Described, p: SimpleNamespace, given: Values) -> Policy:
    values = completed(formulation, p, given)
    x = one_row(values)
    run = formulation.simulate(p, x)
    found = formulation.measured(run)
    stated = [
        Condition(f"{name} is the {value:g} given", found[name] - value, max(abs(value), 1e-300))
        for name, value in given.items()
        if name in found
    ]
    values |= {name: value[0] for name, value in found.items()}
    terms = {name: float(term[0]) for name, term in formulation.terms(run).items()}
    return Policy(values, run, terms, formulation.conditions(p, x, run) + stated, formulation.totals(p, x, run))


def _first_guess(formulation: Formulation, flat: Values, extras: Values, guess: Values) -> Values:
    """The guess, with its times stretched to pass through the ones that are known."""
    declared = (*formulation.values, *formulation.sequences)
    times = [value.name for value in declared if value.unit == "time" and value.name in flat]
    first = {name: np.broadcast_to(np.array(guess[name], float), flat[name].shape) for name in flat}
    old, new = (np.concatenate([[0], *(np.ravel(of[name]) for name in times)]) for of in (first, flat))
    order = np.argsort(old)[~np.isnan(new[np.argsort(old)])]
    old, new = old[order], new[order]
    ratios = [x / guess[name] for name, x in extras.items() if guess.get(name)]
    stretch = new[-1] / old[-1] if old[-1] > 0 and new[-1] > 0 else abs(ratios[0]) if ratios and ratios[0] else 1
    for name in times:
        first[name] = np.interp(first[name], old, new) + stretch * np.maximum(first[name] - old[-1], 0)
    return first


def _settle(
    formulation: Formulation, simulate: Simulator, first: np.ndarray, unknown: list[tuple[str, tuple[int, ...]]]
) -> np.ndarray:
    scale = np.where(first != 0, np.abs(first), np.abs(first).max() or 1)[:, None]
    size = simulate(first[:, None])[1].stock_size[0]

    def gaps(points: np.ndarray, _: object = None) -> np.ndarray:
        _, run, stated = simulate(points)
        balances = [(c.excess + np.zeros(run.lanes)) / size for c in run.balances]
        return np.concatenate([np.zeros((1, points.shape[1])), *balances, *((c.excess / c.size)[None] for c in stated)])

    table = gaps(first[:, None] + STEP * scale * np.hstack([np.eye(len(first)), -np.eye(len(first))]))
    ahead, behind = np.hsplit(np.nan_to_num(table, nan=1e6, posinf=1e6, neginf=-1e6), 2)
    if np.linalg.matrix_rank((ahead - behind) / (2 * STEP), tol=1e-7) < len(unknown):
        missing = ", ".join(dict.fromkeys(name for name, _ in unknown))
        raise InputError(
            f"the values given do not settle {missing}. Give these: {', '.join(formulation.independent)}."
            + " A cycle's time takes an index, as in cycle_end[1]=0.5." * formulation.horizon
        )
    return balanced(gaps, first[:, None], scale, 1e-10)[:, 0]
