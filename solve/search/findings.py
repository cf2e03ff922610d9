"""What the search of a described model found, gathered for the verdict."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt, Settings
from ..models import Models
from ..result import Enumeration
from .challenge import beats
from .solving import Met
from .whole import WholeNumbers


@dataclass
class Findings:
    optima: list[Attempt]  # the best first
    attempts: list[Attempt]
    rival: Met | None  # the best policy met, if it beats every optimum
    enumeration: Enumeration | None = None
    leaders: list[Attempt] = field(default_factory=list)  # the best optimum at each set of whole numbers
    warnings: list[str] = field(default_factory=list)
    never_met: list[str] = field(default_factory=list)  # conditions that every simulated policy broke


def find(
    models: Models, p: SimpleNamespace, shape: Shape, settings: Settings, known: Attempt | None = None
) -> Findings:
    numbers = WholeNumbers(models, p, shape, settings)
    numbers.formulation.examine(p)
    numbers.search(known)
    hunts, leading = list(numbers.hunts.values()), numbers.hunts[numbers.best]
    rivals = {hunt: met for hunt in hunts if (met := hunt.verdict_policy())}
    optima = [optimum for hunt in hunts for optimum in hunt.optima if optimum.local]
    optima.sort(key=lambda optimum: (optimum is not leading.best or leading in rivals, optimum.merit))
    best = optima[0] if optima else None
    # A witness on a plateau may win by less than the margin.
    winning = [
        x
        for x in rivals.values()
        if not best or beats(x.merit, best.merit, best.size) or (x.runaway and x.merit < best.merit)
    ]
    rival = min(winning, key=lambda met: met.merit, default=None) or numbers.witness()
    found = Findings([x.attempt for x in optima], [x for hunt in hunts for x in hunt.attempts], rival, numbers.report())
    found.leaders = [tried for hunt in hunts for tried in hunt.leaders]
    found.never_met = [name for name in leading.never_met if all(name in hunt.never_met for hunt in hunts)]
    if leading.enumeration:  # over a horizon, that of m
        others = f" {found.enumeration.stopped}" if found.enumeration else ""
        found.enumeration = replace(leading.enumeration, stopped=leading.enumeration.stopped + others)
    for name in leading.undetermined() if rival is None and numbers.formulation.refuses_undetermined else ():
        raise InputError(
            f"nothing determines {name}: the objective is the same whatever its value. "
            "Add the boundary condition or the cost that settles it, or make it a parameter."
        )
    found.warnings += leading.warnings()
    unsolved = [
        str(x if x[1:] else x[0])
        for x, hunt in numbers.hunts.items()
        if x and not hunt.best and hunt in rivals and not rivals[hunt].runaway
    ]
    if unsolved:
        found.warnings.append(
            f"No optimum was found for {', '.join(numbers.names)} = {', '.join(unsolved)}; the others were compared."
        )
    return found
