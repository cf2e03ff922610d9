"""A problem: a model with its parameters, and everything that can be done with it."""

import copy
import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from html import escape
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
import tomli_w

from .errors import InputError, located
from .files.catalogue import named_document
from .files.documents import check_keys, read_document, without_null_texts
from .files.text import read_text
from .formulations.toolkit.declarations import by_name, number
from .formulations.toolkit.formulation import Formulation, Shape
from .formulations.toolkit.registry import Source, blamed, find, from_source
from .solve.attempts import Settings
from .solve.certificate import solve_globally
from .solve.engine import Answer, solve_rows
from .solve.models import Models
from .solve.result import OPTIMA, Result, SolveError
from .solve.user_models import solve_user_model
from .studies.published import add_exact_optimum, add_true_figures

if TYPE_CHECKING:
    import pandas as pd

    from .studies.evaluation import Evaluation

PathLike = str | os.PathLike[str]
CHANGES = (-50.0, -20.0, 20.0, 50.0)


def read_source(path: PathLike | None) -> Source | None:
    return None if path is None else Source(str(path), read_text(Path(path)))


def load(
    problem: PathLike | Mapping[str, Any], *, variant: str | None = None, formulation: PathLike | None = None
) -> "Problem":
    """A problem from a file, from the name of a bundled parameter set, or from a dict shaped like a file.

    `formulation` is a Python file that defines further models.

    >>> round(load("eoq").solve().values["lot_size"], 2)
    304.05
    """
    source = read_source(formulation)
    if isinstance(problem, Mapping):
        origin, document = "problem", problem
    elif Path(problem).exists() and not Path(problem).is_dir():
        origin, document = str(problem), read_document(Path(problem))
    else:
        origin, document = str(problem), named_document(str(problem), source)
    with located(origin):
        document = without_null_texts(document, "title", "variant")
    return Problem({**document, **({"variant": variant} if variant else {})}, origin, source)


class Problem:
    """Made by `load`. It never changes: `replace` gives a new one, which shares the compiled model."""

    def __init__(self, document: Mapping[str, Any], origin: str = "problem", source: Source | None = None) -> None:
        self._origin, self._source = origin, source
        if source:
            from_source(source)
        with located(origin):
            if not isinstance(document.get("model"), str):
                raise InputError('the model is not named. Start the file with a line like model = "cycle".')
            kind = find(document["model"], source)
            check_keys(document, ("model", "variant", "title", *kind.keys), ("options", "parameters", *kind.tables))
            self._document = copy.deepcopy({k: dict(v) if isinstance(v, Mapping) else v for k, v in document.items()})
            self._models = Models(kind(document))
            self._p = self._read(self._formulation.given(document))

    @property
    def _formulation(self) -> Formulation:
        return self._models.formulation

    @contextmanager
    def _own_code(self) -> Iterator[None]:
        """Report a mistake in a formulation's file with its line, and numbers that overflow as bad input."""
        try:
            with blamed(self._source.path if self._source else ""):
                yield
        except ArithmeticError:
            raise InputError("the parameters are too large or too small to compute with. Choose other units.") from None

    def _read(self, given: Mapping[str, Any]) -> SimpleNamespace:
        with self._own_code():
            return self._formulation.read(given)

    @property
    def model(self) -> str:
        """The model's name."""
        return self._formulation.name

    @property
    def variant(self) -> str:
        return self._formulation.variant

    @property
    def options(self) -> dict[str, str]:
        return dict(self._formulation.chosen)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(vars(self._p))

    def replace(self, /, **changes: Any) -> "Problem":
        """A copy with other values of parameters (by name or symbol), of options, or of `variant`."""
        options = {name: changes.pop(name) for name in self.options if name in changes and name not in self.parameters}
        structure = {"options": self.options | options} if options else {}
        if "variant" in changes and "variant" not in self.parameters:
            structure["variant"] = changes.pop("variant")
        other = Problem(self._contents() | structure, self._origin, self._source) if structure else copy.copy(self)
        other._p = other._read(self.parameters | by_name(changes, self._formulation.parameters, "parameter"))
        return other

    def _contents(self) -> dict[str, Any]:
        """The contents of a file that states this problem."""
        return self._formulation.restated(self._document, self._p)

    def __copy__(self) -> "Problem":
        other = object.__new__(Problem)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._contents(), self._origin, self._source)

    def to_toml(self) -> str:
        """A problem file that reproduces this problem."""
        return tomli_w.dumps(self._contents())

    def expand(self) -> str:
        """The commented text of the `equations` problem that a `cycle` stands for, as the start of a wider model."""
        with located(self._origin):
            return self._formulation.expanded(self._p)

    def __repr__(self) -> str:
        return self.to_toml().strip()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.to_toml())}</pre>"

    def _shape(self, m: Any = None, max_m: Any = None, fix: Mapping[str, Any] | None = None) -> Shape:
        formulation = self._formulation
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
        m, max_m = (None if count is None else int(float(count)) for count in counts.values())
        return Shape(m, max_m, tuple(sorted(pins.items())))

    def build(self, m: int | None = None, *, max_m: int | None = None) -> pyo.ConcreteModel:
        """A plain Pyomo model with starting values. A horizon needs `m`, or `max_m` to make m a variable."""
        formulation, shape = self._formulation, self._shape(m, max_m)
        if formulation.horizon and not (m or max_m):
            raise InputError("a horizon's model depends on m. Call build(m=...); solve() finds the best m.")
        with self._own_code():
            starts = [formulation.start_at(self._p, shape, guess) for guess in formulation.guesses(self._p, shape)]
            if not starts or starts[0].shape.layout:  # the case and the meshes must be the optimum's
                (answer,) = solve_rows(self._models, [self._p], shape, Settings())
                found = answer.best or next(iter(answer.findings.optima if answer.findings else ()), None)
                starts = [formulation.start_at(self._p, shape, found.values)] if found else starts
                starts = starts or [tried.start for tried in (answer.findings.attempts if answer.findings else ())]
                if answer.refusal:
                    with located(self._origin):
                        raise answer.refusal
                if not starts:
                    raise SolveError(answer.result)
            return self._models.for_user(self._p, formulation.roomy(self._p, starts[0]))

    def _settings(self, solver: Any, options: Mapping[str, Any] | None, time_limit: float | None = None) -> Settings:
        if time_limit is not None and not number("the time limit", time_limit) > 0:
            raise InputError(f"the time limit is {time_limit}. Give a number of seconds above 0.")
        settings = Settings(solver, dict(options or {}), newton_first=self._models.warm)
        if settings.explicit or time_limit:
            settings.choice  # noqa: B018  (refuses a missing solver before any work, and loads it off the clock)
        settings.deadline = time_limit and time.monotonic() + time_limit
        return settings

    def _answers(
        self, rows: Sequence[Any], shape: Shape, settings: Settings, model: Any = None, certify: bool = False
    ) -> list[Answer]:
        """The one way to an answer, for each of the parameter sets."""
        with self._own_code():
            if certify or (settings.explicit and settings.choice.solver.proves):
                answers = [solve_globally(self._models, p, shape, settings, model) for p in rows]
            elif model is not None:
                answers = [solve_user_model(self._models, model, settings)]
            else:
                answers = solve_rows(self._models, rows, shape, settings)
            if self._formulation.published:
                add_true_figures(self._formulation, answers)
        return answers

    def _solved(
        self, settings: Settings, shape: Shape | None = None, model: Any = None, certify: bool = False
    ) -> Answer:
        """The answer for this problem's own parameters. Raises unless it is an optimum."""
        (answer,) = self._answers([self._p], shape or Shape(), settings, model, certify)
        if answer.refusal:
            with located(self._origin):
                raise answer.refusal
        if answer.result.status not in OPTIMA:
            raise SolveError(answer.result)
        return answer

    def solve(
        self,
        *,
        model: pyo.ConcreteModel | None = None,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        m: int | None = None,
        max_m: int | None = None,
        fix: Mapping[str, float] | None = None,
        certify: bool = False,
        time_limit: float | None = None,
        log: Callable[[str], object] | None = None,
    ) -> Result:
        """The checked optimum. Raises SolveError if there is none, and InputError for bad arguments.

        `model` is one from `build`, perhaps edited; it is left holding the optimum. `log` is called with
        each solver run's output.
        """
        shape = self._shape(m, max_m, fix)
        if model is not None and shape != Shape():
            raise InputError("m, max_m and fix do not apply to a built model. Fix its variables with .fix() instead.")
        settings = self._settings(solver, solver_options, time_limit)
        settings.log = log
        settings.newton_first &= log is None
        if max_m and solver is None:
            settings = dataclasses.replace(settings, solver="bonmin")
        result: Result = self._solved(settings, shape, model, certify).result
        if result.published:
            with suppress(SolveError):
                add_exact_optimum(result, self.replace(variant="exact", **result.parameters).solve().objective)
        return result

    def evaluate(
        self,
        at: Mapping[str, Any] | None = None,
        *,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        **values: Any,
    ) -> "Evaluation":
        """A given policy's true objective by simulation, its violations, and its distance from the optimum."""
        from .studies.evaluation import evaluate

        with self._own_code():
            return evaluate(self, {**(at or {}), **values}, self._settings(solver, solver_options))

    def sensitivity(
        self,
        parameters: Iterable[str] | None = None,
        changes: Iterable[float] = CHANGES,
        *,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> "pd.DataFrame":
        """A row for each parameter and percentage change, each solved anew. `attrs` holds the base and elasticities."""
        from .studies.sensitivity import Sensitivity

        return Sensitivity(self, parameters, changes, solver, solver_options).frame()

    def batch(
        self,
        table: "pd.DataFrame | PathLike | None" = None,
        *,
        grid: Mapping[str, Iterable[float]] | None = None,
        jobs: int = 1,
        executor: Executor | None = None,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        keep: Iterable[str] = (),
        columns: Mapping[str, str] | None = None,
    ) -> "pd.DataFrame":
        """One solve for each row of a DataFrame or a file, and for each point of a grid.

        `columns` gives a parameter its heading, or a formula of headings such as `"[Carrying %]*[Unit Price]"`.
        `keep` lists headings to pass through whatever they look like.
        """
        from .studies.batch import batch_frame

        return batch_frame(self, table, grid or {}, keep, columns or {}, jobs, executor, solver, solver_options)
