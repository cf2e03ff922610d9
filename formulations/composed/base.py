"""What `cycle` and `horizon` share as formulations."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError

from ..toolkit.collocation import MESHES, REMESH_ABOVE
from ..toolkit.declarations import Value, by_name
from ..toolkit.dynamics import Phase
from ..toolkit.formulation import Formulation, Shape, Start, Values, one_row
from ..toolkit.mesh import Mesh
from ..toolkit.simulation import Condition, Run
from .assumptions import KEYS, Assumptions, manual
from .builder import Builder
from .evaluation import Numeric, numbers
from .layout import describe, omits_shortage, start_from
from .policies import Cycles, bounds, limit_conditions, margin_conditions
from .rates import System
from .scoring import Scorer
from .typesetting import equations, in_words

STEP = 1e-4  # how far, relatively, to look across the border of a case
TIMES = {
    "production_end": "production stops",
    "stockout_time": "stock runs out",
    "replenishment_time": "replenishment starts",
    "backlog_cleared": "the backlog is cleared",
    "cycle_length": "length of the cycle",
    "cycle_end": "a cycle ends",
}


class Composed(Formulation):
    tables = ("decisions", "system", "costs", "limits")
    guesses_are_costly = True
    rows_at_once = 10

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.assumptions = Assumptions(document, self.horizon)
        self.system = system = System(self.assumptions)
        self.parameters = self.assumptions.parameters
        self.sense = self.assumptions.sense
        self.times = [Value(name, "", TIMES[name], "time") for name in system.end_of.values()]
        self.decisions = [Value(name, "", "decision", "any") for name in self.assumptions.decisions]
        self.peaks = [Value("max_stock", "", "largest stock", "quantity")]
        self.peaks += [Value("max_backlog", "", "largest backlog", "quantity")] * (system.pattern != "none")
        self.policy = ["m"] * self.horizon + [value.name for value in (*self.decisions, *self.times)]
        settled = ("production_end", "backlog_cleared" if system.pattern == "both" else "replenishment_time")
        self.independent = [name for name in self.policy if not (system.produces and name in settled)]
        self._explored: dict[Any, Any] = {}

    @classmethod
    def key_table(cls) -> Iterable[tuple[str, str, str, str]]:
        return manual(cls.horizon)

    def in_words(self) -> str:
        return in_words(self.system)

    def typeset(self, p: Any) -> list[tuple[str, str]]:
        return equations(self.system, p)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_explored": {}}

    def structure_keys(self) -> list[str]:
        return [key for key in (*KEYS, "system.shortages") if key not in self.assumptions.numbers]

    def given(self, document: Mapping[str, Any]) -> dict[str, Any]:
        return by_name(self.assumptions.numbers, self.parameters, "parameter")

    def restated(self, document: Mapping[str, Any], p: Any) -> dict[str, Any]:
        """Callables become the text that they were traced to."""
        contents = {key: dict(value) if isinstance(value, Mapping) else value for key, value in document.items()}
        for key in self.assumptions.formulas:
            table, _, name = key.partition(".")
            contents[table][name] = vars(p).get(key, self.assumptions.texts[key])
        if self.assumptions.named:
            contents["parameters"] = {name: getattr(p, name) for name in self.assumptions.named}
        return contents

    @np.errstate(all="ignore")
    def validate(self, p: Any) -> None:
        """Check what depends on the parameters alone. The search for starts checks the rest."""
        assumptions, names = self.assumptions, numbers(p)
        for key, node in assumptions.formulas.items():
            if not assumptions.varies(node):
                assumptions.ranged(key).read(float(Numeric(names)(node)))
        for table, ranges in (("decisions", assumptions.decisions), ("limits", assumptions.limits)):
            for name, limits in ranges.items():
                low, high = bounds(limits, names)
                if not low <= high:
                    raise InputError(f"{table}.{name} has min {low:g} and max {high:g}. Make min the smaller.")
                if table == "limits" and (high < 0 or high == 0 and name != "max_backlog"):
                    raise InputError(f"limits.{name} has max {high:g}. Give a max above 0.")

    def explored(self, p: Any, shape: Shape) -> Any:
        """The result of `explore`, kept for the parameter sets in hand."""
        key = (*vars(p).values(), shape.pins, shape.m)
        if key not in self._explored:
            if len(self._explored) > 200:
                del self._explored[next(iter(self._explored))]
            self._explored[key] = self.explore(Scorer(self.system, p, dict(shape.pins)), p, shape)
        return self._explored[key]

    @abstractmethod
    def explore(self, scorer: Scorer, p: Any, shape: Shape) -> Any:
        """Search by simulation for where the optima may lie."""

    @abstractmethod
    def across_borders(self, scorer: Scorer, cycles: Cycles, values: Values) -> Iterable[Values]:
        """Policies next to a solution that lie in another case and may be better."""

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        layout: Any = shape.layout
        return Builder(self.system, self.name, p, layout).model

    def phases(self, p: Any, x: Any) -> list[Phase]:
        return Cycles.of_policy(self.system, p, x).phases()

    def conditions(self, p: Any, x: Any, run: Run) -> list[Condition]:
        cycles, names = Cycles.of_policy(self.system, p, x), numbers(p)
        limited = self.assumptions.decisions | self.assumptions.limits
        ranges = {name: bounds(limits, names) for name, limits in limited.items()}
        return run.conditions + margin_conditions(run) + limit_conditions(cycles, run, ranges)

    def roomy(self, p: Any, start: Start) -> Start:
        crowding = 4 if self.system.singular else 1
        meshes = [mesh for mesh in MESHES if mesh.nodes >= 12 and mesh.lead >= crowding]
        return self.start_at(p, start.shape, start.values, meshes)

    def start_at(self, p: Any, shape: Shape, values: Values, meshes: Sequence[Mesh] = ()) -> Start:
        policy = {name: values[name] for name in self.policy}
        scales = {}
        for name, limits in self.assumptions.decisions.items():
            low, high = bounds(limits, numbers(p))
            wide = np.isfinite(high - low) and not (low > 0 and high > 50 * low)
            scales[name] = max(abs(policy[name]), 0.05 * (high - low) if wide else 0)
        x = one_row(policy)
        run = self.simulate(p, x)
        start = start_from(
            Cycles.of_policy(self.system, p, x), run, shape, policy, scales, meshes or MESHES[self.horizon :]
        )
        if not shape.pins and run.error.max() < 1e-7:
            with np.errstate(all="ignore"):
                if (run.violations(self.conditions(p, x, run)) < 1e-9).all():
                    start.objective = float(np.sum(list(self.terms(run).values())))
        return start

    def next_starts(self, p: Any, shape: Shape, values: Values, error: float, binds: bool) -> Iterable[Start]:
        if not all(np.isfinite(values[name]).all() for name in self.policy):
            return
        layout: Any = shape.layout
        if error > REMESH_ABOVE:
            yield self.start_at(p, shape, values)
        elif (binds and self.system.switches) or omits_shortage(self.system, layout):
            x: SimpleNamespace = one_row({name: values[name] for name in self.policy})
            scorer = Scorer(self.system, p, dict(shape.pins))
            for policy in self.across_borders(scorer, Cycles.of_policy(self.system, p, x), values):
                yield self.start_at(p, shape, policy)

    def case(self, shape: Shape) -> str | None:
        layout: Any = shape.layout
        return describe(self.system, layout)

    def covers_all(self, shape: Shape) -> bool:
        layout: Any = shape.layout
        return not (self.system.switches or omits_shortage(self.system, layout))
