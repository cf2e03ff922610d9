"""The best policy of each case that the search solved."""

import math

from lotwise.formulations.toolkit.formulation import Formulation, sign_of

from ..attempts import Attempt
from ..check import TOLERANCE
from ..result import CaseOptimum
from ..wording import is_border
from .findings import Findings


def case_optima(formulation: Formulation, found: Findings) -> list[CaseOptimum]:
    """The best first. A horizon has none, since its cases change with every m."""
    solved = [] if formulation.horizon else [tried for tried in found.attempts if tried.status == "local_optimum"]
    best: dict[str | None, Attempt] = {}
    for tried in sorted(solved, key=lambda tried: sign_of(formulation.sense) * tried.objective):
        best.setdefault(formulation.case(tried.start.shape), tried)
    if not any(best):
        return []
    whole = formulation.whole_numbers
    return [
        CaseOptimum(
            case or "every phase",
            tried.objective,
            {x.name: (round if x.name in whole else float)(tried.values[x.name]) for x in formulation.values},
            on_border=any(map(is_border, tried.prices)),
            local=any(math.isclose(tried.objective, x.objective, rel_tol=TOLERANCE) for x in found.optima),
        )
        for case, tried in best.items()
    ]
