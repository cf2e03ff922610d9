"""A solved problem, a rewriting of it, and what the first says about the answer to the second."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import tomli_w
from families import TOLERANCE, Document

import lotwise

DESCRIBED = ("cycle", "horizon", "equations")  # the others are the papers' models, whose files hold only numbers


def solved(document: Document, fix: dict[str, float], time_limit: float | None) -> lotwise.Result:
    others = {name: value for name, value in fix.items() if name != "m"}
    try:
        return lotwise.load(document).solve(m=fix.get("m"), fix=others or None, time_limit=time_limit)
    except lotwise.SolveError as error:
        return error.result


def is_optimum(result: lotwise.Result) -> bool:
    return result.status in ("local_optimum", "global_optimum")


@dataclass
class Original:
    document: Document
    result: lotwise.Result
    time_limit: float | None = None

    @classmethod
    def solve(cls, document: Document, time_limit: float | None = None) -> "Original":
        return cls(document, solved(document, {}, time_limit), time_limit)

    @property
    def described(self) -> bool:
        return self.document["model"] in DESCRIBED

    @property
    def has_verdict(self) -> bool:
        return self.result.status not in ("failed", "limit")

    @cached_property
    def claims_best(self) -> bool:
        """Whether no policy may beat the result. An interior optimum, which has a warning, makes no such claim."""
        if not is_optimum(self.result):
            return False
        if not self.result.warnings or self.document["model"] == "horizon":
            return True
        if not self.described:
            return False
        strict = self.document | {"options": self.document.get("options", {}) | {"accept": "best"}}
        return is_optimum(solved(strict, {}, self.time_limit))

    def equivalent(self, change: str, document: Document, factor: float = 1) -> "Variant":
        """A problem with the same status, and `factor` times the objective."""
        objective = factor * self.result.objective if is_optimum(self.result) else None
        return Variant(change, document, status=self.result.status, bound=objective, attained=objective)


@dataclass
class Variant:
    change: str
    document: Document
    fix: dict[str, float] = field(default_factory=dict)
    status: str | None = None  # that it must have
    bound: float | None = None  # no policy may be better
    attained: float | None = None  # by a policy that is known to be feasible

    def solve(self, time_limit: float | None = None) -> lotwise.Result:
        return solved(self.document, self.fix, time_limit)

    def fault(self, result: lotwise.Result) -> str:
        """How a result contradicts the original's, if it does."""

        def gain(objective: float, other: float) -> float:
            return (objective - other if result.sense == "max" else other - objective) / abs(other)

        if self.status and result.status != self.status:
            return f"it is {result.status}, and the original is {self.status}. {result.message}"
        if self.attained is not None:
            if not is_optimum(result):
                return f"it is {result.status}, but a feasible policy gives {self.attained:.10g}. {result.message}"
            if not gain(result.objective, self.attained) >= -TOLERANCE:
                return f"it gives {result.objective:.10g}, but a feasible policy gives {self.attained:.10g}"
        if self.bound is not None:
            witness = result.to_dict().get("witness") or {}
            reached = result.objective if is_optimum(result) else witness.get("objective")
            if reached is not None and not gain(reached, self.bound) <= TOLERANCE:
                return f"it gives {reached:.10g}, which beats the original's {self.bound:.10g}"
        return ""

    def file(self, name: str, fault: str) -> str:
        """A problem file of this name, headed by the command that shows the fault."""
        options = "".join(f" --m {x}" if key == "m" else f" --fix {key}={x!r}" for key, x in self.fix.items())
        comments = (f"lotwise solve {name}{options}", self.change, " ".join(fault.split()))
        return "".join(f"# {line}\n" for line in comments) + tomli_w.dumps(self.document)


Rewriting = Callable[[Original, np.random.Generator], Variant | None]  # None where it does not apply
