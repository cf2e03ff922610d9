"""A formulation's models: built with starting values for users, or compiled and kept for solving."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from lotwise.errors import InputError
from lotwise.formulations.toolkit.algebra import component_name, param_of
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start, Values

from .changes import Snapshot
from .edits import Edit
from .nlp.program import Compiler, Instances, Program

KEPT_VARIABLES = 30_000  # older programs are dropped beyond this many variables in all


class _Watched(SimpleNamespace):
    """Parameters that note which of them `build` reads as plain numbers rather than through a Param."""

    __slots__ = ("_read",)

    def __init__(self, p: SimpleNamespace, read: set[str]) -> None:
        super().__init__(**vars(p))
        self._read = read

    def __getattribute__(self, name: str) -> Any:
        if name in object.__getattribute__(self, "__dict__"):
            object.__getattribute__(self, "_read").add(name)
        return object.__getattribute__(self, name)


def entry(model: pyo.ConcreteModel, name: str) -> Any:
    """The component called `name`, or its i-th member for `name[i]`."""
    stem, _, index = name.rstrip("]").partition("[")
    component = model.component(component_name(stem))
    if component is None:
        raise InputError(f"the model declares {stem} but has no component of that name. Add a Var or an Expression.")
    if not index:
        return component
    members = list(component.values())
    if not component.is_indexed() or not index.isdigit() or not 1 <= int(index) <= len(members):
        raise InputError(f"there is no {name}. Give an index from 1 to {len(members)}, or a name without one.")
    return members[int(index) - 1]


class Models:
    """With an `edit`, every model goes through it."""

    def __init__(self, formulation: Formulation, edit: Edit | None = None) -> None:
        self.formulation, self.edit = formulation, edit
        self._programs: dict[Any, Program] = {}
        self._baked: set[str] = set()  # a program serves only the values of these that it was built with
        self._compile = Compiler()

    def _build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        model = self.formulation.build(_Watched(p, self._baked), shape)
        if shape.pins:
            pins = {name: x for name, x in shape.pins if not _enumerated_entry(model, name)}
            model.fixed = pyo.Constraint(list(pins), rule=lambda _, name: _pinned(model, name, pins[name]))
        return model

    def _reported(self, model: pyo.ConcreteModel) -> dict[Any, Sequence[Any]]:
        if model.component("terms") is None or not hasattr(model, "lotwise_params"):
            raise InputError("the model lacks its parameters or terms. Build it with new_model and set_objective.")
        declared = (*self.formulation.values, *self.formulation.sequences)
        reported: dict[Any, Sequence[Any]] = {v.name: list(entry(model, v.name).values()) for v in declared}
        return reported | {("term", name): [term] for name, term in model.terms.items()}

    def for_user(self, p: Any, start: Start) -> pyo.ConcreteModel:
        """A new model with starting values and a `scaling_factor` suffix."""
        model = self._build(p, start.shape)
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for component in model.component_objects(pyo.Var):
            name = component.name.removesuffix("_")
            if name in start.values:
                values = np.broadcast_to(start.values[name], len(component))
                scales = np.broadcast_to(start.scales.get(name, np.abs(values)), len(component))
                for variable, value, scale in zip(component.values(), values.tolist(), scales.tolist()):
                    if not variable.fixed or _enumerated(variable):
                        variable.set_value(value, skip_validation=True)
                    if variable.is_continuous():
                        model.scaling_factor[variable] = 1 / (scale or 1)
        model.lotwise_origin, model.lotwise_built = (self.formulation.name, start.shape), Snapshot.of(model)
        if self.edit:
            self.edit(model, for_solving=False)
        return model

    def of_user(self, model: pyo.ConcreteModel) -> Program:
        return self._compile(model, self._reported)

    def _key(self, p: Any, shape: Shape, relaxed: Sequence[str]) -> Any:
        if not (self._baked or relaxed):
            return shape
        return (shape, tuple(relaxed), *(getattr(p, name) for name in sorted(self._baked)))

    @property
    def warm(self) -> bool:
        """Whether a model has been compiled before, so that this is a re-solve."""
        return bool(self._programs or self._compile.kept)

    def program(self, p: Any, shape: Shape, relaxed: Sequence[str] = ()) -> Program:
        """The whole numbers that are `relaxed` are real variables in it, and the others are its parameters."""
        program = self._programs.get(self._key(p, shape, relaxed))
        if program is None:
            with PauseGC():  # thousands of expression nodes are made, and none is garbage
                model = self._build(p, shape)
                if self.edit:
                    model.lotwise_origin = (self.formulation.name, shape)
                    self.edit(model, for_solving=True)
                for name in relaxed:
                    _relax(entry(model, name))
                program = Program(model, None if relaxed else self._reported(model))
            while sum(len(kept.variables) + 50 for kept in self._programs.values()) > KEPT_VARIABLES:
                del self._programs[next(iter(self._programs))]
            self._programs[self._key(p, shape, relaxed)] = program
        return program


def _enumerated(variable: Any) -> bool:
    """Whether it is a whole-number decision, which is fixed at each value that the search tries."""
    return variable.is_variable_type() and variable.is_integer() and variable.index() is None


def integers_of(program: Program) -> list[str]:
    """The names of the whole numbers that are held fixed in it."""
    return [x.name.removesuffix("_") for x in program.parameters if _enumerated(x)]


def _relax(variable: Any) -> None:
    """It gets a bound if it has none, so that there is one to branch with."""
    variable.unfix()
    variable.domain = pyo.Reals
    if variable.lower is None:
        variable.setlb(-1e18)


def _enumerated_entry(model: pyo.ConcreteModel, name: str) -> bool:
    component = entry(model, name)
    return not component.is_indexed() and _enumerated(component) and component.fixed


def _pinned(model: pyo.ConcreteModel, name: str, value: float) -> Any:
    component = entry(model, name)
    if component.is_indexed():
        raise InputError(f"{name} has an entry for each cycle. Fix one of them, such as {name}[1].")
    return component == value


def pinned_value(values: Values, name: str) -> float:
    """The value that a pin such as `cycle_end[2]` names."""
    stem, _, index = name.rstrip("]").partition("[")
    return float(np.ravel(values[stem])[int(index) - 1 if index else 0])


def start_at(program: Program, shape: Shape, x: np.ndarray, scales: np.ndarray) -> Start:
    """A point of the program, as a start for any other of the same model."""
    start = Start(shape, {}, {})
    for name, (where, positions) in program.slots.items():
        for table, source in ((start.values, x), (start.scales, scales)):
            if positions is None:
                table[name] = float(source[where[0]])
            else:
                table[name] = np.zeros(len(entry(program.model, name)))
                table[name][positions] = source[where]
    return start


def columns(rows: Sequence[Any]) -> SimpleNamespace:
    """Parameter sets as one set of arrays. A single set keeps its floats, which are faster."""
    if len(rows) == 1:
        return rows[0]
    table = np.array([list(vars(p).values()) for p in rows], float).reshape(len(rows), -1)
    return SimpleNamespace(**dict(zip(vars(rows[0]), np.ascontiguousarray(table.T))))


def instances(program: Program, p: SimpleNamespace, starts: Sequence[Start]) -> Instances:
    """The program's numbers for parameters in `columns` form, with a start for each row."""
    rows = len(starts)
    if "parameter columns" not in program.cache:
        places = {id(parameter): column for column, parameter in enumerate(program.parameters)}
        found = {name: id(param_of(program.model, name)) for name in vars(p)}
        program.cache["parameter columns"] = {name: places[key] for name, key in found.items() if key in places}
        whole = {x.name.removesuffix("_"): column for column, x in enumerate(program.parameters) if _enumerated(x)}
        program.cache["whole-number columns"] = whole
    numbers = program.current_numbers()[None].repeat(rows, 0)
    for name, column in program.cache["parameter columns"].items():
        numbers[:, column] = getattr(p, name)
    for name, column in program.cache["whole-number columns"].items():
        numbers[:, column] = [start.values.get(name, numbers[0, column]) for start in starts]
    x, scales = program.current_point()[None].repeat(rows, 0), np.zeros((rows, len(program.variables)))
    for target, given in ((x, [start.values for start in starts]), (scales, [start.scales for start in starts])):
        for name, (where, positions) in program.slots.items():
            have = [row for row in range(rows) if name in given[row]]
            if have and positions is not None:
                for row in have:
                    values = np.asarray(given[row][name])
                    target[row, where] = values.take(positions) if values.ndim else values
            elif have:
                target[have, where[0]] = [given[row][name] for row in have]
    scales = np.where(scales > 0, scales, np.abs(x))
    return program.instances(numbers, x, np.where(scales > 0, scales, 1.0))
