"""A model with its parameters and its compiled forms, and the one way from them to an answer."""

import copy
import dataclasses
import math
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Protocol

import pyomo.environ as pyo
import tomli_w

from lotwise.errors import InputError, located, warn
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.declarations import by_name, number
from lotwise.formulations.toolkit.formulation import Formulation, Shape
from lotwise.formulations.toolkit.registry import UserCode, blamed, from_source
from lotwise.solve.attempts import Settings
from lotwise.solve.certificate import solve_globally
from lotwise.solve.edited import edited_models
from lotwise.solve.edits import Function
from lotwise.solve.engine import Answer, solve_rows
from lotwise.solve.envelope import elasticity
from lotwise.solve.models import Models
from lotwise.solve.result import OPTIMA, Result, SolveError
from lotwise.solve.user_models import solve_user_model

from .outline import check_outline, model_of
from .published import add_exact_optimum, add_true_figures
from .reading import Statement


class SolverObject(Protocol):
    """What Pyomo's SolverFactory returns."""

    @property
    def solve(self) -> Callable[..., object]: ...


Solver = str | SolverObject | None  # None is the default solver
SolverOptions = Mapping[str, object] | None


class LoadedProblem:
    """What is behind a `Problem`, whose docstrings explain the methods that the two share. It is not public API."""

    has_items = False

    def __init__(
        self,
        document: Mapping[str, object],
        origin: str,
        source: UserCode | None,
        edits: bytes | Sequence[Function] = (),
    ) -> None:
        self.origin, self.source = origin, source
        self.edits: tuple[Function, ...] = pickle.loads(edits) if isinstance(edits, bytes) else tuple(edits)
        if source:
            from_source(source)
        with located(origin):
            kind = model_of(document, source)
            check_outline(document, kind)
            self.document = copy.deepcopy({k: dict(v) if isinstance(v, Mapping) else v for k, v in document.items()})
            self.models = Models(kind(document))
            self.p = self.read(self.formulation.given(document))

    @property
    def formulation(self) -> Formulation:
        return self.models.formulation

    @contextmanager
    def own_code(self) -> Iterator[None]:
        """Report a mistake in a formulation's file with its line, and numbers that overflow as bad input."""
        try:
            with blamed(self.source.path if self.source else ""):
                yield
        except ArithmeticError:
            raise InputError("the parameters are too large or too small to compute with. Choose other units.") from None

    def read(self, given: Mapping[str, object]) -> SimpleNamespace:
        with self.own_code():
            return self.formulation.read(given)

    @property
    def model(self) -> str:
        return self.formulation.name

    @property
    def variant(self) -> str:
        return self.formulation.variant

    @property
    def options(self) -> dict[str, str]:
        return dict(self.formulation.chosen)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(vars(self.p))

    def replace(self, /, **changes: object) -> "LoadedProblem":
        """A copy with other parameters, which shares the compiled models unless an option or the variant changes."""
        options = {name: changes.pop(name) for name in self.options if name in changes and name not in self.parameters}
        structure: dict[str, object] = {"options": {**self.options, **options}} if options else {}
        if "variant" in changes and "variant" not in self.parameters:
            structure["variant"] = changes.pop("variant")
        other = (
            LoadedProblem(self.contents() | structure, self.origin, self.source, self.edits)
            if structure
            else copy.copy(self)
        )
        other.p = other.read(self.parameters | by_name(changes, self.formulation.parameters, "parameter"))
        return other

    def edited(self, function: Function) -> "LoadedProblem":
        if not callable(function):
            raise InputError(f"edited is given {function!r:.60}. Give it a function that takes a Pyomo model.")
        other = copy.copy(self)
        other.edits = (*self.edits, function)
        return other

    def _edit(self, model: pyo.ConcreteModel) -> None:
        for function in self.edits:
            returned = function(model)
            if isinstance(returned, pyo.Block) and returned.model() is not model:
                raise InputError("the function for edited returned another model. Change the one that it is given.")

    def models_for(self, p: SimpleNamespace, shape: Shape) -> tuple[Models, SimpleNamespace]:
        """The models to solve, and the parameters as an edit leaves them."""
        return edited_models(self.formulation, p, shape, self._edit) if self.edits else (self.models, p)

    @property
    def table_path(self) -> Path | None:
        """The file of its items, if it has one."""
        return None

    def varied(self, name: str) -> str:
        """The parameter that a sensitivity study changes when it is asked for `name`."""
        return name

    def elasticity(self, answer: Answer, name: str) -> float:
        """By the envelope theorem. An edit may read the parameter in any way, so then it takes two more solves."""
        assert answer.best is not None
        if not self.edits:
            return elasticity(self.models, answer.p, answer.best, name)
        rows = [self.read(self.parameters | {name: self.parameters[name] * (1 + step)}) for step in (1e-4, -1e-4)]
        more, less = (found.result.objective for found in self.answers(rows, Shape(), self.settings()))
        return (more - less) / (2e-4 * abs(answer.result.objective or math.nan))

    def contents(self) -> dict[str, object]:
        """The contents of a file that states this problem."""
        return self.formulation.restated(self.document, self.p)

    def statement(self) -> Statement:
        """All that another process needs to load this problem."""
        return self.contents(), self.origin, self.source

    def __copy__(self) -> "LoadedProblem":
        other = object.__new__(LoadedProblem)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[type["LoadedProblem"], tuple[object, ...]]:
        if not self.edits:
            return LoadedProblem, self.statement()
        import cloudpickle  # which takes a function from a notebook, too

        return LoadedProblem, (*self.statement(), cloudpickle.dumps(self.edits))

    def to_toml(self) -> str:
        return tomli_w.dumps(self.contents())

    def warn_of_ignored(self) -> None:
        """For work that has no result to carry the warnings."""
        for note in self.formulation.ignored:
            warn(note)

    def expand(self) -> str:
        self.warn_of_ignored()
        with located(self.origin):
            return self.formulation.expanded(self.p)

    def shape(
        self, m: float | None = None, max_m: float | None = None, fix: Mapping[str, object] | None = None
    ) -> Shape:
        formulation = self.formulation
        declared = (*formulation.values, *formulation.sequences)
        pins = {name: number(name, value) for name, value in by_name(fix or {}, declared, "variable").items()}
        whole = [] if formulation.horizon else formulation.whole_numbers
        if m is not None and pins.get("m", m) != m:
            raise InputError(f"m is given as both {m} and {pins['m']:g}. Give it once.")
        if m is not None and "m" in whole:
            pins["m"], m = number("m", m), None
        for name in whole:
            if not pins.get(name, 0.0).is_integer():
                raise InputError(f"{name} is {pins[name]:g}. Give a whole number.")
        counts = {"m": pins.pop("m", m) if formulation.horizon else m, "max_m": max_m}
        for name, count in counts.items():
            if count is not None and not formulation.horizon:
                raise InputError(f"{name} has no meaning for {self.model}, which is not a horizon. Leave it out.")
            if count is not None and not (
                number(name, count).is_integer() and 1 <= float(count) <= formulation.largest_m
            ):
                raise InputError(
                    f"{name} is {count}. Give a whole number from 1 to the limit of {formulation.largest_m}."
                )
        if None not in counts.values():
            raise InputError("m and max_m are both given. Give m to fix it, or max_m to solve for it as a MINLP.")
        if not formulation.horizon and len(pins) > len(formulation.independent) > 0:
            raise InputError(
                f"{len(pins)} values are fixed, and a policy has only {len(formulation.independent)} to choose. "
                "Fix fewer, or use evaluate, which says how far they are from fitting together."
            )
        if formulation.horizon and counts["m"] is None and any("[" in name for name in pins):
            raise InputError("a cycle's time can be fixed only together with m. Give m too.")
        fixed_m, most_m = (None if count is None else int(float(count)) for count in counts.values())
        return Shape(fixed_m, most_m, tuple(sorted(pins.items())))

    def build(self, m: int | None = None, *, max_m: int | None = None) -> pyo.ConcreteModel:
        formulation, shape = self.formulation, self.shape(m, max_m)
        self.warn_of_ignored()
        if formulation.horizon and not (m or max_m):
            raise InputError("a horizon's model depends on m. Call build(m=...); solve() finds the best m.")
        with self.own_code():
            models, p = self.models_for(self.p, shape)
            if isinstance(formulation, Described):
                return self._build_described(models, p, shape)
            starts = [formulation.start_at(p, shape, guess) for guess in formulation.guesses(p, shape)]
            if not starts or starts[0].shape.layout:  # the meshes must be the optimum's
                (answer,) = solve_rows(models, [p], shape, Settings())
                if answer.best is None and not starts:
                    raise SolveError(answer.result)
                starts = [formulation.start_at(p, shape, answer.best.values)] if answer.best else starts
            return models.for_user(p, formulation.roomy(p, starts[0]))

    def _build_described(self, models: Models, p: SimpleNamespace, shape: Shape) -> pyo.ConcreteModel:
        """The model of the optimum's case. With no optimum it is that of any start, for the user to add a limit to."""
        (answer,) = solve_rows(models, [p], shape, Settings())
        if answer.refusal:
            with located(self.origin):
                raise answer.refusal
        found = answer.findings
        if found is None or not found.attempts:
            raise SolveError(answer.result)
        values = found.optima[0].values if found.optima else found.attempts[0].start.values
        return models.for_user(p, self.formulation.roomy(p, self.formulation.start_at(p, shape, values)))

    def settings(
        self, solver: Solver = None, options: SolverOptions = None, time_limit: float | None = None
    ) -> Settings:
        if time_limit is not None and not number("the time limit", time_limit) > 0:
            raise InputError(f"the time limit is {time_limit}. Give a number of seconds above 0.")
        settings = Settings(solver, dict(options or {}), newton_first=self.models.warm)
        if settings.explicit or time_limit:
            settings.choice  # noqa: B018  (refuses a missing solver before any work, and loads it off the clock)
        settings.deadline = time_limit and time.monotonic() + time_limit
        return settings

    def answers(
        self,
        rows: Sequence[SimpleNamespace],
        shape: Shape,
        settings: Settings,
        model: pyo.ConcreteModel | None = None,
        certify: bool = False,
    ) -> list[Answer]:
        """The one way to an answer, for each of the parameter sets."""
        with self.own_code():
            proving = certify or (settings.explicit and settings.choice.solver.proves)
            if model is not None:
                (p,) = rows
                answers = [
                    solve_globally(self.models, p, shape, settings, model)
                    if proving
                    else solve_user_model(self.models, model, settings)
                ]
            elif proving or self.edits:
                each = (self.models_for(p, shape) for p in rows)
                answers = [
                    solve_globally(*x, shape, settings) if proving else solve_rows(x[0], [x[1]], shape, settings)[0]
                    for x in each
                ]
            else:
                answers = solve_rows(self.models, rows, shape, settings)
            if self.formulation.published:
                add_true_figures(self.formulation, answers)
            for answer in answers:
                notes = answer.result.warnings
                doubts = self.formulation.doubts(answer.p, answer.result.values)
                notes += [note for note in (*self.formulation.ignored, *doubts) if note not in notes]
        return answers

    def solved(
        self,
        settings: Settings,
        shape: Shape | None = None,
        model: pyo.ConcreteModel | None = None,
        certify: bool = False,
    ) -> Answer:
        """The answer for this problem's own parameters. Raises unless it is an optimum."""
        (answer,) = self.answers([self.p], shape or Shape(), settings, model, certify)
        if answer.refusal:
            with located(self.origin):
                raise answer.refusal
        if answer.result.status not in OPTIMA:
            raise SolveError(answer.result)
        return answer

    def solve(
        self,
        *,
        model: pyo.ConcreteModel | None = None,
        solver: Solver = None,
        solver_options: SolverOptions = None,
        m: int | None = None,
        max_m: int | None = None,
        fix: Mapping[str, float] | None = None,
        certify: bool = False,
        time_limit: float | None = None,
        log: Callable[[str], object] | None = None,
    ) -> Result:
        shape = self.shape(m, max_m, fix)
        if model is not None and shape != Shape():
            raise InputError("m, max_m and fix do not apply to a built model. Fix its variables with .fix() instead.")
        settings = self.settings(solver, solver_options, time_limit)
        settings.log = log
        settings.newton_first &= log is None
        if max_m and solver is None:
            settings = dataclasses.replace(settings, solver="bonmin")
        result: Result = self.solved(settings, shape, model, certify).result
        if result.published:
            with suppress(SolveError):
                add_exact_optimum(result, self.replace(variant="exact", **result.parameters).solve().objective)
        return result
