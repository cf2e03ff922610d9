"""What the search of a described model found, gathered for the verdict."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt, OutOfTime, Settings
from ..models import Models
from ..result import Enumeration
from .integers import is_few
from .solving import FeasiblePoint, Optimum
from .structures import Integers, Structures
from .tolerances import beats


@dataclass
class Findings:
    optima: list[Attempt]  # the best first
    attempts: list[Attempt]
    better_point: FeasiblePoint | None  # the best policy met, if it beats every optimum
    enumeration: Enumeration | None = None
    leaders: list[Attempt] = field(default_factory=list)  # the best optimum at each set of whole numbers
    warnings: list[str] = field(default_factory=list)
    infeasibility: str = ""  # the evidence that no policy is feasible
    cut_short: bool = False  # by the time limit


def find(
    models: Models, p: SimpleNamespace, shape: Shape, settings: Settings, known: Attempt | None = None
) -> Findings:
    structures, found = Structures(models, p, shape, settings), Findings([], [], None, cut_short=True)
    structures.formulation.examine(p)
    with suppress(OutOfTime):
        structures.search(known)
        leading = structures.searches[structures.best]
        _gather(structures, found)
        if found.better_point is None and structures.formulation.refuses_undetermined:
            for name in leading.undetermined():
                raise InputError(
                    f"nothing determines {name}: the objective is the same whatever its value. "
                    "Add the boundary condition or the cost that settles it, or make it a parameter."
                )
        found.warnings[:0], found.cut_short = leading.warnings(), settings.expired
    if found.cut_short:
        _gather(structures, found)
    return found


def _gather(structures: Structures, found: Findings) -> None:
    searches, leading = list(structures.searches.values()), structures.searches[structures.best]
    points = {search: point for search in searches if (point := search.better_point())}
    optima = [optimum for search in searches for optimum in search.optima if optimum.local]
    optima.sort(key=lambda optimum: (optimum is not leading.best or leading in points, optimum.merit))
    best = optima[0] if optima else None
    # A witness on a plateau may win by less than the margin.
    winning = [
        x
        for x in points.values()
        if not best or beats(x.merit, best.merit, best.size) or (x.runaway and x.merit < best.merit)
    ]
    found.better_point = min(winning, key=lambda point: point.merit, default=None) or structures.witness()
    found.optima = [optimum.attempt for optimum in optima]
    found.attempts = [tried for search in searches for tried in search.attempts]
    found.infeasibility = leading.infeasibility if all(search.infeasibility for search in searches) else ""
    table = _by_integers(structures)
    found.leaders = [x.attempt for x in table.values() if x]
    if structures.formulation.horizon:
        found.leaders = [tried for search in searches for tried in search.leaders]
    found.enumeration, found.warnings = _enumeration(structures, table, best)
    if leading.enumeration:  # over a horizon, that of m
        others = f" {found.enumeration.stopped}" if found.enumeration else ""
        found.enumeration = replace(leading.enumeration, stopped=leading.enumeration.stopped + others)
    unsolved = [
        str(values if values[1:] else values[0])
        for values, search in structures.searches.items()
        if values and not search.best and search in points and not points[search].runaway
    ]
    if unsolved:
        names = ", ".join(structures.names)
        found.warnings.append(f"No optimum was found for {names} = {', '.join(unsolved)}; the others were compared.")


def _by_integers(structures: Structures) -> dict[Integers, Optimum | None]:
    """The best optimum at each set of all the whole numbers that was tried."""
    table: dict[Integers, Optimum | None] = {}
    others = [name for name, (low, high) in structures.ranges.items() if name not in structures.names and low < high]
    for shaping, search in structures.searches.items():
        for chosen in search.tried_integers if others else [()]:
            values = dict(zip((*structures.names, *others), (*shaping, *chosen)))
            table[tuple(int(values.get(name, ends[0])) for name, ends in structures.ranges.items())] = None
        for optimum in sorted(search.optima, key=lambda x: (x is search.best, x.local, -x.merit)):
            if optimum.local:
                table[tuple(round(optimum.attempt.values[name]) for name in structures.ranges)] = optimum
    return dict(sorted(table.items()))


def _enumeration(
    structures: Structures, table: dict[Integers, Optimum | None], best: Optimum | None
) -> tuple[Enumeration | None, list[str]]:
    """The table of whole numbers with what became of the other values, and a warning if any were left out."""
    names, warnings = list(structures.ranges), []
    bound = min(search.open_bound for search in structures.searches.values())
    if best and beats(bound, best.merit, best.size):
        warnings.append(
            "Not every value of the whole numbers was ruled out, so another may be better. Narrow their ranges."
        )
    if not (names and table):
        return None, warnings
    tried = "; ".join(f"{name} = {_listed({x[place] for x in table})}" for place, name in enumerate(names))
    tried = f"{len(table)} sets of values were solved, with {tried}" if names[1:] else f"{tried} were solved"
    complete = is_few(*zip(*structures.ranges.values())) and best is not None and not structures.settings.expired
    cut = [name for name in structures.names if not is_few(*zip(*map(structures.ranges.get, structures.names)))]
    if structures.settings.expired or best is None:
        stopped = f"{tried}. The search stopped because {'time was up' if best else 'none has an optimum'}."
    elif complete:
        stopped, warnings = f"{tried}, which is all that the ranges allow.", []
    elif cut:
        stopped = (
            f"{tried}. Each value of {' and '.join(cut)} makes another model, so no relaxation covers the values not "
            "tried. They are assumed to be worse, as those around the best are, and those up to ten times as far."
        )
        if any(high < float("inf") for _, high in map(structures.ranges.__getitem__, cut)):
            warnings.append(f"Not every value of {' and '.join(cut)} was solved. To have all solved, narrow the range.")
    elif warnings:
        stopped = f"{tried}. Branch and bound did not rule out all the others."
    else:
        stopped = (
            f"{tried}. Branch and bound ruled out the others, with each relaxation's optimum assumed to be its best."
        )
    objectives = {(x if x[1:] else x[0]): found.attempt.objective if found else None for x, found in table.items()}
    return Enumeration(objectives, stopped, complete, tuple(names)), warnings


def _listed(values: set[int]) -> str:
    """Such as '1 to 12, 20, 40'."""
    runs: list[list[int]] = []
    for value in sorted(values):
        if runs and runs[-1][-1] == value - 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    return ", ".join(f"{run[0]} to {run[-1]}" if run[2:] else ", ".join(map(str, run)) for run in runs)
