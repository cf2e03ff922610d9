"""What the search of a described model found, gathered for the verdict."""

from dataclasses import dataclass, field
from types import SimpleNamespace

from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt, Settings
from ..models import Models
from ..result import Enumeration
from .challenge import beats
from .hunt import Met, refuse_undetermined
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


def find(models: Models, p: SimpleNamespace, shape: Shape, settings: Settings) -> Findings:
    numbers = WholeNumbers(models, p, shape, settings)
    numbers.formulation.examine(p)
    numbers.search()
    hunts, leading = list(numbers.hunts.values()), numbers.hunts[numbers.best]
    optima = [optimum for hunt in hunts for optimum in hunt.optima if optimum.local]
    optima.sort(key=lambda optimum: (optimum is not leading.best or bool(leading.rival()), optimum.merit))
    rivals = [met for hunt in hunts if (met := hunt.verdict_policy())]
    rivals = [
        x
        for x in rivals
        if not optima
        or beats(x.merit, optima[0].merit, optima[0].policy.size[0])
        or (x.runaway and x.merit < optima[0].merit)
    ]
    rival = min(rivals, key=lambda met: met.merit, default=None) or numbers.witness()
    found = Findings([x.attempt for x in optima], [x for hunt in hunts for x in hunt.attempts], rival, numbers.report())
    found.leaders = [hunt.best.attempt for hunt in hunts if hunt.best]
    found.never_met = [name for name in leading.never_met if all(name in hunt.never_met for hunt in hunts)]
    if leading.best and rival is None:
        refuse_undetermined(leading)
        if leading.best.idle:
            found.warnings.append(f"At this optimum the objective does not depend on {', '.join(leading.best.idle)}.")
    unsolved = [
        str(x if x[1:] else x[0])
        for x, hunt in numbers.hunts.items()
        if x and not hunt.best and not hunt.witnesses and hunt.rival()
    ]
    if unsolved and optima:
        found.warnings.append(
            f"No optimum was found for {', '.join(numbers.names)} = {', '.join(unsolved)}; the others were compared."
        )
    return found
