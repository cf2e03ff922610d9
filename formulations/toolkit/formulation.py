"""What a model tells the rest of lotwise about itself."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError, unknown

from ..language.reader import constant
from .declarations import Option, Parameter, Value, by_name
from .dynamics import EXACT, Accuracy, Array, Phase
from .simulation import Condition, Run
from .symbols import USUAL, maths_name, unused

VARIANTS = ("exact", "published")
Values = dict[str, Any]  # by the name of a model component; an indexed one has an array


@dataclass(frozen=True)
class Shape:
    """What fixes a model's structure, beside its options. Models of one shape share their compiled form."""

    m: int | None = None  # replenishments in a horizon
    max_m: int | None = None  # instead of m: build the MINLP
    pins: tuple[tuple[str, float], ...] = ()  # values that the user fixed; the solver adds their constraints
    layout: Hashable = None  # the formulation's own business, such as its meshes


@dataclass
class Start:
    """Starting values for a model of some shape. A variable without a scale is scaled by its starting value."""

    shape: Shape
    values: Values
    scales: Values = field(default_factory=dict)
    objective: float = np.nan  # by simulation, if the policy is known to be feasible


@dataclass(frozen=True)
class Escape:
    """An objective that policies approach but never reach, such as by never stopping production."""

    objective: float
    reason: str
    tolerated: bool = False  # a worse local optimum is still the answer, with `reason` as a warning
    in_practice: float | None = None  # if the approach is slow: a local optimum that beats this is tolerated


def sign_of(sense: str) -> int:
    """The factor that turns an objective into one to minimise."""
    return 1 if sense == "min" else -1


class Formulation(ABC):
    """A model. In its methods, `p` holds the parameters and `x` the policy, as attributes.

    A subclass declares `name`, `parameters`, `values` and `policy`, and writes `build`, `guesses` and `phases`.
    Its docstring states the assumptions.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    tables: ClassVar[tuple[str, ...]] = ()  # further tables that its problem files may hold
    keys: ClassVar[tuple[str, ...]] = ()  # and further keys that are not tables
    synonyms: ClassVar[Mapping[str, str]] = {}  # the keys of those tables, each with what else users call it
    options: ClassVar[Sequence[Option]] = ()
    parameters: Sequence[Parameter] = ()
    values: Sequence[Value] = ()  # the scalars that a result reports
    sequences: Sequence[Value] = ()  # indexed components, with an entry for each cycle
    policy: Sequence[str] = ()  # the values and sequences that `phases` reads
    independent: Sequence[str] = ()  # those from which the rest of the policy follows
    equations: Sequence[tuple[str, str]] = ()  # (caption, LaTeX), for reports
    ignored: Sequence[str] = ()  # a warning for each thing in the problem file that has no effect
    sense = "min"
    horizon = False  # the objective is a total over m cycles, not an average over one
    approximate = False  # the published variant differs from the exact one
    largest_m = 5000
    rows_at_once = 1000  # the size of a batch's chunks

    def __init_subclass__(cls) -> None:
        """What was proved about a parent's algebra need not hold for a subclass that changes it."""
        if "build" in vars(cls):
            for proof in ("escape", "region"):
                if proof not in vars(cls):
                    setattr(cls, proof, getattr(Formulation, proof))

    def __init__(self, document: Mapping[str, Any]) -> None:
        """Read the variant, the options and any further tables from a problem file's contents."""
        self.variant = document.get("variant", "exact")
        if self.variant not in VARIANTS:
            raise unknown("variant", self.variant, VARIANTS)
        self.published = self.approximate and self.variant == "published"
        declared = {option.name: option.choices for option in self.options}
        self.chosen = {name: choices[0] for name, choices in declared.items()}
        for name, choice in document.get("options", {}).items():
            if name not in declared:
                raise unknown("option", name, declared)
            if choice not in declared[name]:
                raise unknown(name, choice, declared[name])
            self.chosen[name] = choice

    @property
    def whole_numbers(self) -> list[str]:
        """The names of the values that are enumerated."""
        return ["m"] if self.horizon else []

    @abstractmethod
    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        """The Pyomo model, made with `new_model` and finished with `set_objective`."""

    @abstractmethod
    def guesses(self, p: Any, shape: Shape) -> Iterable[Values]:
        """Starting values for every variable. Each guess is solved from, and the best answer wins."""

    @abstractmethod
    def phases(self, p: Any, x: Any) -> list[Phase]:
        """The stock dynamics under the policy `x`, from the rates alone. `p` and `x` hold NumPy arrays."""

    def validate(self, p: Any) -> None:  # noqa: B027
        """Raise InputError for parameters that are each in range but do not fit together."""

    def scales(self, p: Any, shape: Shape) -> Values:
        """Typical sizes of the variables whose starting value is not one."""
        return {}

    def escape(self, p: Any) -> Escape | None:
        """The best objective that is approached but not reached, if there is one."""
        return None

    def least_objective(self, p: Any, m: int) -> float:
        """A lower bound on a horizon's cost with m or more replenishments."""
        return -np.inf

    def region(self, p: Any, objective: float) -> Mapping[str, tuple[float | None, float | None]]:
        """Bounds on variables that provably hold for every policy at least as good as `objective`."""
        return {}

    def conditions(self, p: Any, x: Any, run: Run) -> list[Condition]:
        """What a feasible policy meets, as far as the simulation can tell."""
        return run.conditions

    def measured(self, run: Run) -> dict[str, Array]:
        """The reported values that the simulation finds for itself: over a horizon, the largest of any cycle."""
        found = run.quantities | {"cycle_length": run.lengths}
        return {value.name: found[value.name].max(0) for value in self.values if value.name in found}

    def size_of(self, run: Run, name: str, claimed: Array) -> Array:
        """The least size against which the check measures an error in one of those values."""
        return 0 if name == "cycle_length" else run.stock_size

    def totals(self, p: Any, x: Any, run: Run) -> dict[str, float]:
        """Units over the cycle or the horizon, for a single policy. Lost sales are not among those demanded."""
        demanded, spoiled = (sum(float(getattr(t, name).sum()) for t in run.tracks) for name in ("demanded", "spoiled"))
        return {"supplied": float(run.quantities["lot_size"].sum()), "demanded": demanded, "spoiled": spoiled}

    def follow(self, p: Any, given: Values) -> Values:
        """`given`, with the parts of the policy that follow from it other than by stock balance."""
        return given

    def start_at(self, p: Any, shape: Shape, values: Values) -> Start:
        """A full start from a guess."""
        return Start(shape, values, self.scales(p, shape))

    def roomy(self, p: Any, start: Start) -> Start:
        """The start on meshes with accuracy to spare, for a model that the user may go on to edit."""
        return start

    def next_starts(self, p: Any, shape: Shape, values: Values, error: float) -> Iterable[Start]:
        """Starts on other meshes, for a solution that is `error` from the simulation."""
        return ()

    def case(self, shape: Shape) -> str | None:
        """In words, the order of the switches in a model of this shape, if it has any."""
        return None

    def caveats(self) -> Sequence[str]:
        """Warnings for every result, about where the search for starts is weak."""
        return ()

    def doubts(self, p: SimpleNamespace, values: Values) -> Sequence[str]:
        """Warnings that the file may not say what was meant, where that shows only in the numbers.

        `values` are those of a policy, and empty if none was found.
        """
        return ()

    def covers_all(self, shape: Shape) -> bool:
        """Whether one built model holds every policy, rather than those of one case."""
        return True

    @classmethod
    def key_table(cls) -> Iterable[tuple[str, str, str, str]]:
        """For a model with further `tables`: each key, its meaning, the names its formula may use, its default."""
        return ()

    def objective_name(self) -> str:
        return ("cost" if self.sense == "min" else "profit") + ("" if self.horizon else " per unit time")

    def in_words(self) -> str:
        """This problem's assumptions, where the class's docstring does not state them."""
        return ""

    def latex_symbols(self) -> dict[str, str]:
        """For each parameter, value and sequence, and for the objective."""
        declared = {x.name: x.symbol for x in (*self.parameters, *self.values, *self.sequences)}
        symbols = {name: maths_name(symbol or name) for name, symbol in declared.items()}
        for name in (name for name in USUAL if not declared.get(name)):
            symbols[name] = unused(USUAL[name], symbols.values())
        return symbols

    def typeset(self, p: Any) -> Sequence[tuple[str, str]]:
        return self.equations

    def expanded(self, p: Any) -> str:
        """The text of the `equations` problem that this one stands for."""
        raise InputError(f'only a problem with model = "cycle" can be expanded, and this one\'s is "{self.name}".')

    def structure_keys(self) -> list[str]:
        """What a problem file can set but a change of parameters cannot."""
        return list(self.chosen)

    def given(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """The parameter values in a problem file's contents, by name."""
        return by_name(document.get("parameters", {}), self.parameters, "parameter")

    def restated(self, document: Mapping[str, Any], p: Any) -> dict[str, Any]:
        """A problem file's contents with these parameter values in it."""
        return {**document, "parameters": dict(vars(p))}

    def read(self, given: Mapping[str, Any]) -> SimpleNamespace:
        """Validated parameters, from values keyed by name."""
        numbers = {}
        for parameter in self.parameters:
            if parameter.name not in given and parameter.default is None:
                raise InputError(
                    f"parameter {parameter.name} ({parameter.symbol}: {parameter.meaning}) is missing. "
                    f"Add it under [parameters]; its range is: {parameter.range}."
                )
            value = given.get(parameter.name, parameter.default)
            numbers[parameter.name] = parameter.read(constant(parameter.name, value) if type(value) is str else value)
        p = SimpleNamespace(**numbers)
        self.validate(p)
        return p

    def simulate(self, p: Any, x: Any, rows: int = 1, accuracy: Accuracy = EXACT) -> Run:
        with np.errstate(all="ignore"):
            return Run(self.phases(p, x), rows, accuracy)

    def terms(self, run: Run) -> dict[str, Array]:
        """The simulated objective of each row, term by term."""
        with np.errstate(all="ignore"):
            factor = sign_of(self.sense) / (1 if self.horizon else run.lengths[0])
            return {name: factor * cost.sum(0) for name, cost in run.costs.items()}


def one_row(values: Values) -> SimpleNamespace:
    """A single policy in the array shapes that `phases` takes."""
    return SimpleNamespace(**{name: np.asarray(value, float)[..., None] for name, value in values.items()})
