"""A cost per unit time, restated without its division, which global solvers bound poorly.

Where per > 0, amount/per is at least a level if and only if amount - level*per is at least 0 (Dinkelbach's form).
"""

import math
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression

from .intervals import Interval

SLACK = 1e-6  # relative: by this a solver's bound may be too high. Dividing by a small per would magnify that.


@dataclass(frozen=True)
class Level:
    """The objective to minimise becomes `level + (amount - level*per)/usual`. That changes nothing if per is usual."""

    level: float
    usual: float
    per: Interval

    def restate(self, model: pyo.ConcreteModel) -> bool:
        """Replace a built model's own objective, if all its terms are divided by one variable amount."""
        terms = [x.expr for x in model.terms.values() if x.expr.is_potentially_variable() or pyo.value(x.expr)]
        if not terms or not all(isinstance(x, DivisionExpression) and x.arg(1) is terms[0].arg(1) for x in terms):
            return False
        per, level = terms[0].arg(1), self.level * (1 if model.objective.sense == pyo.minimize else -1)
        if pyo.is_fixed(per):
            return False
        model.objective.expr = level + (sum(x.arg(0) for x in terms) - level * per) / self.usual
        model.lotwise_per = pyo.Constraint(expr=per >= 0)
        return True

    def bound(self, restated: float) -> float:
        """The bound on the ratio that follows from one on the restated objective."""
        excess = (restated - self.level - SLACK * abs(self.level)) * self.usual
        per = self.per.high if excess >= 0 else self.per.low
        return self.level + excess / per if per > 0 else -math.inf
