"""The public face of a problem: a model with its parameters, and everything that can be done with it."""

import copy
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from html import escape
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

import pyomo.environ as pyo

from .core.loaded import Solver, SolverOptions
from .core.reading import GivenFormulation, PathLike, Statement, read_problem
from .formulations.toolkit.formulation import Formulation
from .formulations.toolkit.registry import UserCode
from .items.opening import evaluate, loaded
from .solve.result import Result
from .studies.evaluation import Evaluation
from .studies.sensitivity import CHANGES, Sensitivity

if TYPE_CHECKING:
    import pandas as pd

    from .reports.printing import PaperTable


def load(
    problem: PathLike | Mapping[str, object], *, variant: str | None = None, formulation: GivenFormulation = None
) -> "Problem":
    """A problem from a file, from the name of a bundled parameter set, or from a dict shaped like a file.

    - `problem` is the path of a TOML, JSON or YAML file, a name that `lotwise models` lists, or the dict.
    - `variant` is "exact", or "published" for a paper's own approximate formulas. By default it is the file's.
    - `formulation` is a Python file that defines further models, or the problem's own subclass of `Formulation`.

    >>> round(load("eoq").solve().values["lot_size"], 2)
    304.05
    """
    return Problem(*read_problem(problem, variant, formulation))


class Problem:
    """Made by `load`. It never changes: `replace` gives a new one, which shares the compiled model."""

    def __init__(self, document: Mapping[str, object], origin: str = "problem", source: UserCode | None = None) -> None:
        self._loaded = loaded(document, origin, source)

    @property
    def _formulation(self) -> Formulation:
        """For tests and benchmarks, as is `_p`."""
        return self._loaded.formulation

    @property
    def _p(self) -> SimpleNamespace:
        return self._loaded.p

    @property
    def model(self) -> str:
        """The model's name."""
        return self._loaded.model

    @property
    def variant(self) -> str:
        return self._loaded.variant

    @property
    def options(self) -> dict[str, str]:
        return self._loaded.options

    @property
    def parameters(self) -> dict[str, float]:
        return self._loaded.parameters

    def replace(self, /, **changes: object) -> "Problem":
        """A copy with other values.

        `changes` are keywords: parameters by name or symbol, options, and `variant`. A name with a dot is given as in
        `replace(**{"costs.setup": 150})`, or by its last word.
        """
        other = copy.copy(self)
        other._loaded = self._loaded.replace(**changes)
        return other

    def edited(self, function: Callable[[pyo.ConcreteModel], object]) -> "Problem":
        """A problem whose every Pyomo model goes through `function` before it is solved: each case, m and row.

        `function` takes a model like the one that `build` returns, and changes it in place. `to_toml` cannot hold it.
        """
        other = copy.copy(self)
        other._loaded = self._loaded.edited(function)
        return other

    def __copy__(self) -> "Problem":
        other = object.__new__(Problem)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[type["Problem"], Statement, object]:
        return Problem, self._loaded.statement(), {"_loaded": self._loaded} if self._loaded.edits else None

    def to_toml(self) -> str:
        """A problem file that reproduces this problem."""
        return self._loaded.to_toml()

    def expand(self) -> str:
        """The commented text of the `equations` problem that a `cycle` stands for, as the start of a wider model."""
        return self._loaded.expand()

    def __repr__(self) -> str:
        return self.to_toml().strip()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.to_toml())}</pre>"

    def build(self, m: int | None = None, *, max_m: int | None = None) -> pyo.ConcreteModel:
        """A plain Pyomo model with starting values. A horizon needs one of the two arguments.

        - `m` is the number of replenishments.
        - `max_m` makes that number an integer variable from 1 to `max_m`, so that the model is a MINLP.
        """
        return self._loaded.build(m, max_m=max_m)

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
        """The checked optimum. Raises SolveError if there is none, and InputError for bad arguments.

        - `model` is a Pyomo model from `build`, perhaps edited, to solve in place of the problem's own. It is left
          holding the optimum.
        - `solver` is a name that `lotwise solvers` lists, another that Pyomo knows, or an object from Pyomo's
          SolverFactory. The default is Ipopt.
        - `solver_options` are passed to the solver, as in `{"max_iter": 500}`.
        - `m` fixes the number of replenishments over a horizon. By default the best number is found.
        - `max_m` makes m an integer variable up to this number, and solves the MINLP, by default with Bonmin.
        - `fix` holds variables at given values while the rest are optimised, as in `{"cycle_length": 0.5}`.
        - `certify` tries to prove the optimum global, with a global solver.
        - `time_limit` is the number of seconds that the search or the proof may take. A search that is cut off
          raises `SolveError` with the status `limit`, and its `result` holds the best checked policy so far.
        - `log` is a function, such as `print`, that is called with the output of each run of the solver.
        """
        return self._loaded.solve(
            model=model,
            solver=solver,
            solver_options=solver_options,
            m=m,
            max_m=max_m,
            fix=fix,
            certify=certify,
            time_limit=time_limit,
            log=log,
        )

    def evaluate(
        self,
        at: Mapping[str, object] | None = None,
        *,
        solver: Solver = None,
        solver_options: SolverOptions = None,
        **values: object,
    ) -> Evaluation:
        """A given policy's true objective by simulation, its violations, and its distance from the optimum.

        - `at` holds the policy's values by name. Times that follow from the stock's balance may be left out.
        - `values` are the same as keywords, as in `evaluate(cycle_length=0.5)`.
        - `solver` and `solver_options` are as for `solve`, and find the optimum to compare with.
        """
        return evaluate(self._loaded, {**(at or {}), **values}, solver, solver_options)

    def sensitivity(
        self,
        parameters: Iterable[str] | None = None,
        changes: Iterable[float] = CHANGES,
        *,
        solver: Solver = None,
        solver_options: SolverOptions = None,
    ) -> "pd.DataFrame":
        """A row for each parameter and percentage change, each solved anew. `attrs` holds the base and elasticities.

        - `parameters` are the names of those to change, one at a time. The default is all of them.
        - `changes` are in percent of each parameter's value.
        - `solver` and `solver_options` are as for `solve`.
        """
        return Sensitivity(self._loaded, parameters, changes, solver, solver_options).frame()

    def batch(
        self,
        table: "pd.DataFrame | PathLike | None" = None,
        *,
        grid: Mapping[str, Iterable[float]] | None = None,
        jobs: int = 1,
        executor: Executor | None = None,
        solver: Solver = None,
        solver_options: SolverOptions = None,
        keep: Iterable[str] = (),
        columns: Mapping[str, str] | None = None,
    ) -> "pd.DataFrame":
        """One solve for each row of a DataFrame or a file, and for each point of a grid.

        - `table` is a DataFrame or the path of a table, with a column for each parameter that differs between rows.
        - `grid` gives some parameters a list of values each. Every combination is solved, for every row.
        - `jobs` is the number of processes that share the rows.
        - `executor` is a `concurrent.futures` executor, such as a Dask cluster's, to run them on instead.
        - `solver` and `solver_options` are as for `solve`.
        - `keep` lists headings to pass through whatever they look like.
        - `columns` gives a parameter its heading, or a formula of headings such as `"[Carrying %]*[Unit Price]"`.
        """
        from .studies.batch import batch_frame  # here, since the table readers are slow to load

        return batch_frame(self._loaded, table, grid or {}, keep, columns or {}, jobs, executor, solver, solver_options)

    def report(
        self, path: PathLike, *, digits: int = 6, solver: Solver = None, solver_options: SolverOptions = None
    ) -> None:
        """Write everything about the problem on one self-contained page.

        `path` ends in .html. `digits` are the significant digits in its tables. `solver` and `solver_options` are as
        for `solve`.
        """
        from .reports.page import write_page  # here, since Matplotlib is slow to load

        write_page(self._loaded, Path(path), solver, solver_options, digits)

    def export(self, path: PathLike, *, m: int | None = None, max_m: int | None = None) -> list[Path]:
        """Write the model for another system, or its equations as a LaTeX document. Returns the files written.

        `path` ends in .nl, .gms, .bar or .tex. `m` and `max_m` are as for `build`. The default is the best m.
        """
        from .reports.export import best_m, export

        if m is None and max_m is None:
            m = best_m(self._loaded, Path(path), self._loaded.settings())
        return export(self._loaded, Path(path), m, max_m)

    def tables(
        self,
        path: PathLike | None = None,
        *,
        only: Iterable[str] | None = None,
        digits: int = 6,
        columns: Iterable[str] | None = None,
        parameters: Iterable[str] | None = None,
        changes: Iterable[float] = CHANGES,
        solver: Solver = None,
        solver_options: SolverOptions = None,
    ) -> dict[str, "PaperTable"]:
        """A paper's tables by name, each with `to_latex()` and `to_markdown()`. A `path` to .tex or .md gets them all.

        `only` chooses among parameters, optimum, limits, items, cases, hessian, schedule, sensitivity and changes.
        `digits` are the significant digits. `columns` are the values to print for each case and each change.
        `parameters` and `changes` are as for `sensitivity`, and `solver` and `solver_options` as for `solve`.
        """
        from .files.text import output_format
        from .reports.printing import PRINT_FORMATS, write_printed
        from .reports.tables import Tables

        if path is not None:
            output_format(Path(path), PRINT_FORMATS)
        made = Tables(self._loaded, digits, columns, parameters, changes, solver, solver_options).named(only)
        if path is not None:
            write_printed(made.values(), Path(path))
        return made
