"""The answer to a problem."""

import math
from dataclasses import asdict, dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lotwise.errors import LotwiseError
from lotwise.formulations.toolkit.formulation import Formulation, Values

from .course import Arc, arcs, schedule_rows, trajectory_columns, without_noise
from .display import Displayed, Sections, Summary
from .wording import binding_in_words

if TYPE_CHECKING:
    import pandas as pd

    from .curvature import Hessian

FORMAT_VERSION = 1
OPTIMA = ("local_optimum", "global_optimum")


@dataclass
class Check:
    """The policy, simulated from the model's rates alone."""

    objective: float
    relative_error: float  # the largest of the objective's, a term's, a quantity's and the stock balance's
    passed: bool
    note: str = ""


@dataclass
class SolverReport:
    name: str
    version: str
    status: str  # in the solver's own words
    options: dict[str, Any]
    iterations: int | None
    seconds: float = 0.0
    bound: float | None = None
    gap: float | None = None
    region: dict[str, list[float]] | None = None


@dataclass
class Enumeration:
    """The objective at each whole number that was tried, None where no optimum was found, and why the search stopped.

    With several `names`, a key is a tuple of their values.
    """

    objectives: dict[Any, float | None]
    stopped: str
    complete: bool  # every m was solved or ruled out by a bound
    names: tuple[str, ...] = ("m",)

    def rows(self) -> list[dict[str, float | None]]:
        values = (key if isinstance(key, tuple) else (key,) for key in self.objectives)
        return [dict(zip(self.names, key), objective=x) for key, x in zip(values, self.objectives.values())]

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows(), columns=[*self.names, "objective"])


@dataclass
class LocalOptimum:
    """One of the checked optima that the search found."""

    case: str | None
    objective: float
    values: dict[str, float]


@dataclass
class CaseOptimum:
    """The best policy that was found within one case. It is not `local` if the policies next to it do better."""

    case: str
    objective: float
    values: dict[str, float]
    on_border: bool
    local: bool

    @property
    def remark(self) -> str:
        if not self.local:
            return "on a border; the next case does better" if self.on_border else "policies near it do better"
        return "on a border; a local optimum" if self.on_border else "a local optimum"


@dataclass
class Witness:
    """A feasible policy that beats every optimum, and still improves at the edge of what can be simulated."""

    objective: float
    values: dict[str, float]  # as `evaluate` takes them


@dataclass(repr=False)
class Result(Displayed):
    """A checked optimum, or the reason why there is none. The fields are those of `lotwise solve --json`."""

    _formulation: Formulation = field(compare=False)
    parameters: dict[str, float]
    status: str
    message: str = ""
    objective: float = math.nan
    values: dict[str, float] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    shadow_prices: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    case: str | None = None
    check: Check | None = None
    solver: SolverReport | None = None
    enumeration: Enumeration | None = None
    published: dict[str, float | None] | None = None
    log: str = ""
    _policy: Values = field(default_factory=dict, compare=False)
    optima: list[LocalOptimum] = field(default_factory=list)
    witness: Witness | None = None
    cases: list[CaseOptimum] = field(default_factory=list)

    @property
    def model(self) -> str:
        return self._formulation.name

    @property
    def variant(self) -> str:
        return self._formulation.variant

    @property
    def options(self) -> dict[str, str]:
        return dict(self._formulation.chosen)

    @property
    def sense(self) -> str:
        return self._formulation.sense

    @property
    def binding(self) -> list[str]:
        """The names of the constraints that bind."""
        return list(self.shadow_prices)

    @property
    def schedule(self) -> "pd.DataFrame":
        """A row a cycle: its times and quantities."""
        import pandas as pd

        return pd.DataFrame(course_of(self).schedule())

    def trajectory(self, points: int = 40) -> "pd.DataFrame":
        """The simulated stocks over time, with about `points` rows a phase. A backlog is negative stock."""
        import pandas as pd

        return pd.DataFrame(trajectory_columns(course_of(self).arcs(points)))

    def hessian(self) -> "Hessian":
        """The objective's exact second derivatives in the independent variables, with their eigenvalues.

        It is computed when it is asked for. Raises LotwiseError where there is none, and says why.
        """
        from .curvature import NoHessian, hessian_at  # here, since a plain solve needs none of it

        if not self._policy:
            raise NoHessian("There is no Hessian, since there is no optimum.")
        return hessian_at(*course_of(self), self.objective)

    def to_dict(self) -> dict[str, Any]:
        enumeration = None
        if self.enumeration:
            enumeration = asdict(self.enumeration) | {"objectives": self.enumeration.rows()}
        names = (
            "model",
            "options",
            "variant",
            "parameters",
            "sense",
            "status",
            "message",
            "objective",
            "values",
            "costs",
            "case",
        )
        return strict(
            {"format_version": FORMAT_VERSION}
            | {name: getattr(self, name) for name in names}
            | {"schedule": course_of(self).schedule(), "enumeration": enumeration, "published": self.published}
            | {"optima": [asdict(x) for x in self.optima], "witness": self.witness and asdict(self.witness)}
            | {"cases": [asdict(x) for x in self.cases]}
            | {"binding": self.binding, "shadow_prices": self.shadow_prices, "warnings": self.warnings}
            | {"check": self.check and asdict(self.check), "solver": self.solver and asdict(self.solver)}
        )

    def _summary(self) -> Summary:
        return summary_of(self)


class Course(NamedTuple):
    """A result's policy with what simulates it. Figures and reports need these, and `Result` does not promise them."""

    formulation: Formulation
    p: SimpleNamespace
    policy: Values

    def schedule(self) -> list[dict[str, float]]:
        return schedule_rows(self.formulation, self.p, self.policy) if self.policy else []

    def arcs(self, points: int) -> list[Arc]:
        return arcs(self.formulation, self.p, self.policy, points)


def course_of(result: Result) -> Course:
    return Course(result._formulation, SimpleNamespace(**result.parameters), result._policy)


def set_policy(result: Result, policy: Values) -> None:
    result._policy = policy


def summary_of(result: Result) -> Summary:
    title = f"{result.model} ({result.variant}): {result.status.replace('_', ' ')}"
    remarks = [
        result.message,
        result.case and f"Case: {result.case}.",
        result.enumeration and result.enumeration.stopped,
    ]
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    return Summary(title, _sections(result), [remark for remark in remarks if remark] + warnings)


def shown_values(result: Result) -> dict[str, float]:
    """The values, with 0 for a time or a quantity that is 0 but for rounding."""
    values, declared = dict(result.values), course_of(result).formulation.values
    for unit in ("time", "quantity"):
        values |= without_noise({x.name: values[x.name] for x in declared if x.unit == unit and x.name in values})
    return values


def _sections(result: Result) -> Sections:
    formulation = course_of(result).formulation
    meanings = {value.name: value.meaning for value in formulation.values}
    what = formulation.objective_name()
    costs = [(name, f"{value:.8g}", "") for name, value in without_noise(result.costs).items()]
    local = (case for case in result.cases if case.local)
    cases = [(f"case {i}", f"{x.objective:.8g}", x.case) for i, x in enumerate(local, 1)]
    prices = result.shadow_prices.items()
    sections: Sections = [
        ("Policy", [(name, f"{value:.7g}", meanings[name]) for name, value in shown_values(result).items()]),
        (what[0].upper() + what[1:], [*costs, ("objective", f"{result.objective:.8g}", "")] if costs else []),
        ("Published", [(name, f"{x:.8g}", "") for name, x in (result.published or {}).items() if x is not None]),
        ("Binding", [(binding_in_words(name, formulation), f"{price:.6g}", "shadow price") for name, price in prices]),
        ("Local optima, by case", cases if cases[1:] else []),
    ]
    if result.check:
        verdict = "passed" if result.check.passed else "FAILED"
        remark = result.check.note or f"relative error {result.check.relative_error:.1e}"
        sections.append(("Check", [(verdict, f"{result.check.objective:.8g}", f"by simulation; {remark}")]))
    if result.solver and result.solver.bound is not None and result.solver.gap is not None:
        rows = [
            ("bound", f"{result.solver.bound:.8g}", f"by {result.solver.name}"),
            ("gap", f"{result.solver.gap:.2g}", ""),
        ]
        rows += [
            (name, f"{low:.4g} to {high:.4g}", "searched") for name, (low, high) in (result.solver.region or {}).items()
        ]
        sections.append(("Global search", rows))
    return sections


def strict(data: Any) -> Any:
    """`data` in plain JSON types, with None for a number that is not finite."""
    if isinstance(data, dict):
        return {str(key): strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple | np.ndarray):
        return [strict(value) for value in data]
    data = data.item() if isinstance(data, np.generic) else data
    return None if isinstance(data, float) and not math.isfinite(data) else data


class SolveError(LotwiseError):
    """No checked optimum was found. `result` says why, and `log` is the solver's."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result, self.status, self.log = result, result.status, result.log

    def __str__(self) -> str:
        return "\n".join([self.result.message, *(f"Warning: {warning}" for warning in self.result.warnings)])
